"""A coordinator's process, and agents written from `docs/protocol.md` with pyzmq and msgpack."""

import contextlib
import dataclasses
import time
import tomllib

import msgpack
import pytest
import zmq

from feederflex.api.keys import keys
from feederflex_coordinator.runtime.feeder_file import FeederRecord
from feederflex_protocols.files.records import read_data, write_data
from tests.cli.commands import cli
from tests.sims.deployment.rig import LIFETIME_S, STEP_S, Rig, until

SPEED = 240


class Stranger:
    """It uses nothing of feederflex. Its clock is `ahead_s` from the others'."""

    def __init__(self, config, name, secret=None, ahead_s=0.0):
        peer = tomllib.loads(config.read_text())["coordinator"]
        secret = bytes.fromhex(secret or config.with_name("secret.key").read_text())
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger = 0
        self.socket.curve_secretkey = secret
        self.socket.curve_publickey = zmq.curve_public(zmq.utils.z85.encode(secret))
        self.socket.curve_serverkey = bytes.fromhex(peer["key"])
        self.socket.connect(peer["address"])
        self.name, self.ahead_s = name, ahead_s
        self.joined, self.epoch, self.sequence, self.command, self.heard = False, -1, 0, None, []

    def now_s(self):
        return 1.5e9 + time.monotonic() % 1e5 * SPEED + self.ahead_s

    def send_bytes(self, data):
        with contextlib.suppress(zmq.Again):
            self.socket.send(data, zmq.DONTWAIT)

    def send(self, kind, **fields):
        self.send_bytes(msgpack.packb({"v": 1, "type": kind, "household": self.name} | fields))

    def step(self, **changes):
        if not self.joined:
            self.send("hello", phases=[0, 1, 2], pv_phases=[0])
        power = {"grid_kw": [-5, 0, 0], "next_kw": [-5, 0, 0], "pv_kvar_max": 2}
        power |= {"grid_kvar": [0] * 3, "next_kvar": [0] * 3, "voltage_pu": [1.11, 1.05, 1.05]}
        self.send("report", time_s=self.now_s(), sequence=self.sequence, **power | changes)
        end = time.monotonic() + STEP_S / SPEED
        while self.socket.poll(max(0, 1000 * (end - time.monotonic()))):
            self.take(msgpack.unpackb(self.socket.recv()))
        return self.command and self.now_s() < self.command["expires_s"]

    def take(self, message):
        self.heard.append(message)
        kind, epoch = message["type"], message.get("epoch", -1)
        if kind == "welcome" and epoch >= self.epoch:
            self.sequence *= epoch == self.epoch
            self.joined, self.epoch = True, epoch
        elif kind == "refusal" or epoch > self.epoch:
            self.joined = False
        elif kind == "command" and epoch == self.epoch and message["sequence"] > self.sequence:
            self.command, self.sequence = message, message["sequence"]

    def refusal(self, reason):
        self.step()
        return next((each for each in self.heard if each.get("reason") == reason), None)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("street"), SPEED) as rig:
        rig.start("coordinator")
        rig.until_status("coordinator")
        yield rig


@pytest.fixture
def stranger():
    made = []

    def make(rig, position, name=None, **options):
        home = rig.homes[position]
        made.append(Stranger(rig.files[home], name or home, **options))
        return made[-1]

    yield make
    for each in made:
        each.socket.close()


def count(rig, kind):
    return rig.status("coordinator")["events"].get(kind, 0)


@pytest.mark.parametrize("ahead_s", [0, -600, 600])
def test_an_agent_from_the_protocol_page_is_commanded_whatever_its_clock(rig, stranger, ahead_s):
    agent = stranger(rig, 0, ahead_s=ahead_s)
    until(lambda: agent.step() and agent.command["request"].get("pv_kvar", 0) > 0)
    assert 0 < agent.command["expires_s"] - agent.now_s() <= LIFETIME_S


def test_bad_input_changes_nothing_and_stops_nobody(rig, stranger):
    good, bad = stranger(rig, 0), stranger(rig, 1, name=rig.homes[2])
    until(good.step)
    assert rig.homes[1] in until(lambda: bad.refusal("wrong-name"))["detail"]
    bad.name = rig.homes[1]
    bad.send("hello", v=2)
    assert "use version 1" in until(lambda: bad.refusal("version"))["detail"]
    until(bad.step)
    bad.step(voltage_pu=[2.2, 2.2, 2.2])
    bad.step(grid_kw=[90_000, 0, 0])
    bad.send_bytes(b"\xc1 garbage")
    bad.send_bytes(b"\x91" * 5000)
    bad.socket.send_multipart([b"one", b"two"])
    until(lambda: (count(rig, "message.invalid"), count(rig, "report.implausible")) == (3, 2))
    bad.send("hello", household=rig.homes[2], phases=[0, 1, 2], padding="x" * 100_000)
    unknown = stranger(rig, 2, secret="11" * 32)
    until(lambda: not unknown.step() and count(rig, "key.unknown"))

    sequence = good.sequence
    until(lambda: good.step() and good.sequence > sequence)
    members = rig.status("coordinator")["members"]
    assert (set(members), unknown.heard) == (set(rig.homes[:2]), [])
    assert members[rig.homes[1]]["voltage_pu"] == [1.11, 1.05, 1.05]
    assert count(rig, "message.invalid") == 3  # the oversized frame never reached the decoder


def test_a_flood_is_cut_to_the_limit_of_rate(rig, stranger):
    good, flood = stranger(rig, 0), stranger(rig, 3)
    for _ in range(2000):
        flood.socket.send(b"")
    until(lambda: good.step() and count(rig, "message.too-many") > 1000)
    assert len(rig.logged("coordinator", "message.too-many")) <= 40


def test_keys_are_revoked_and_added_while_it_runs(rig, stranger):
    home, config = rig.homes[1], rig.files["coordinator"]
    old = stranger(rig, 1)
    until(old.step)
    keys(config, revoke=home)
    until(lambda: not old.step() and count(rig, "key.revoked"))
    assert home not in rig.status("coordinator")["members"]

    keys(config, add=(home, keys(rig.files[home], renew=True)["public_key"]))
    until(lambda: count(rig, "key.added"))
    new = stranger(rig, 1)
    config.with_name("allowed.toml").write_text("[homes")
    until(lambda: rig.logged("coordinator", "keys.unreadable"))
    until(new.step)
    assert not old.step()


@pytest.mark.slow
def test_a_long_solve_does_not_stop_the_heartbeat(tmp_path, stranger):
    """Field fault 16. Each solve lasts longer than a command does."""
    with Rig(tmp_path, SPEED) as rig:
        path = rig.files["coordinator"].with_name("feeder.dat")
        write_data(path, dataclasses.replace(read_data(path, FeederRecord), mode="slow"))
        config, slow = rig.files["coordinator"], "tests.sims.deployment.slow:Slow"
        config.write_text(f'strategy = "{slow}"\n{config.read_text()}')
        rig.start("coordinator")
        rig.until_status("coordinator")
        second = cli("coordinator", rig.files["coordinator"])
        assert (second.returncode, "another coordinator" in second.stderr) == (1, True)
        agent = stranger(rig, 0)
        until(agent.step)
        until(lambda: agent.step() and rig.status("coordinator")["solving_for_s"])
        assert all(agent.step() for _ in range(8))
        assert rig.stop("coordinator") == 0
