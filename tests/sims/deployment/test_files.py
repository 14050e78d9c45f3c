"""What `deploy` writes, and what the services say of files that are wrong."""

import socket
import sqlite3
import sys
from contextlib import closing

import pytest

import feederflex
from feederflex import InputError, RunError
from feederflex.api.agent import agent
from feederflex.api.configs import read_any_config
from feederflex.api.coordinator import coordinator
from feederflex.api.deploy import deploy
from feederflex.api.export import export
from feederflex.api.keys import keys
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_protocols.files.records import read_data
from feederflex_protocols.messages import Backlog, Reading
from feederflex_protocols.service.key_ring import read_allowed, write_allowed
from feederflex_sims.deployment.deploy import Address, folder_names
from feederflex_sims.plants.main import ScenarioRecord
from tests.sims.deployment.rig import STREET, Rig


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path, speed=1)


@pytest.mark.skipif(sys.platform == "win32", reason="has no modes of files")
def test_a_folder_holds_only_its_own_secret_and_data(rig):
    secrets = {name: file.with_name("secret.key") for name, file in rig.files.items()}
    for name, file in rig.files.items():
        content = b"".join(each.read_bytes() for each in file.parent.iterdir() if each.is_file())
        assert [n for n, path in secrets.items() if path.read_bytes()[:64] in content] == [name]
        assert secrets[name].stat().st_mode & 0o777 == 0o600
        if name in rig.homes:
            assert [home for home in rig.homes if home.encode() in content] == [name]
    secrets[rig.homes[0]].chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        agent(rig.files[rig.homes[0]])


def test_deploying_again_needs_force_and_keeps_the_keys_and_the_revocations(rig):
    config = rig.files["coordinator"]
    assert read_any_config(config).listen.startswith("tcp://127.0.0.1:")
    before = keys(config, revoke=rig.homes[1])
    with pytest.raises(InputError, match="--force"):
        deploy("european-lv", rig.folder, overrides=STREET)
    deploy("european-lv", rig.folder, overrides=STREET, coordinator="office:7700", force=True)
    assert keys(config) == before
    assert read_any_config(config).listen == "tcp://0.0.0.0:7700"


@pytest.mark.parametrize(
    ("host", "listening"),
    [
        ("127.0.0.2", "127.0.0.2"),
        ("LocalHost", "127.0.0.1"),
        ("[::1]", "[::1]"),
        ("[fd::2]", "[::]"),
    ],
)
def test_a_server_that_is_reached_on_the_loopback_listens_only_there(host, listening):
    assert Address(host, 7700).listen == f"tcp://{listening}:7700"


def test_awkward_names_stay_text(tmp_path):
    names = ["../x", "X", "x", "", 'a"\n\x7f\\', "Müller 🏠"]
    assert list(folder_names(names).values()) == ["x", "x-2", "x-3", "home", "a", "m-ller"]
    allowed = {name: f"{k:064x}" for k, name in enumerate(names)}
    write_allowed(tmp_path / "allowed.toml", allowed)
    assert read_allowed(tmp_path / "allowed.toml") == allowed


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("format = 1", "format = 2", "reads format 1, not 2"),
        ("speed = 1", "speed = -1", "speed"),
        ("speed", "sped", "sped: unknown key"),
        ("tcp://", "http://", "coordinator.address"),
        ('key = "', 'key = "z', "64 hexadecimal digits"),
        ('role = "agent"', 'role = "agent"\ndata = "secret.key"', "damaged"),
        ('role = "agent"', 'role = "agent"\nsecret_key = "lost.key"', "lost.key"),
        ("[device]", "[device", "not valid TOML"),
    ],
)
def test_a_bad_config_is_refused_by_place(rig, old, new, named):
    file = rig.files[rig.homes[0]]
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=named):
        agent(file)


def test_a_state_file_of_another_format_is_left_alone(rig):
    file = rig.files[rig.homes[0]]
    with closing(sqlite3.connect(file.parent / "state/state.sqlite")) as database:
        database.execute("PRAGMA user_version = 9")
    with pytest.raises(RunError, match=r"state\.sqlite: it has format 9"):
        agent(file)


def test_an_address_in_use_is_named(rig):
    listen = read_any_config(rig.files["coordinator"]).listen
    with (
        socket.create_server(("127.0.0.1", int(listen.rpartition(":")[2]))),
        pytest.raises(RunError, match=f"cannot listen on {listen}: Address"),
    ):
        coordinator(rig.files["coordinator"])


def test_other_mistakes(rig):
    own = keys(rig.files[rig.homes[0]])["public_key"]
    for named, mistake in {
        "is for `feederflex plant`": lambda: agent(rig.files["plant"]),
        "belongs to": lambda: keys(rig.files["coordinator"], add=("other", own)),
        "no home named": lambda: keys(rig.files["coordinator"], revoke="nobody"),
        "has the coordinator run": lambda: export(rig.folder, rig.folder / "run"),
        "HOST:PORT": lambda: deploy("european-lv", rig.folder, plant="x\n:1"),
        "goes with the clock": lambda: feederflex.trial(overrides=STREET, speed=2),
    }.items():
        with pytest.raises(InputError, match=named):
            mistake()


def test_a_wild_reading_or_a_wild_date_is_a_gap_and_spoils_no_export(rig):
    setup = read_data(rig.folder / "plant" / "scenario.dat", ScenarioRecord).load()
    with closing(TrialLog(rig.folder / "coordinator" / "state" / "state.sqlite")) as log:
        for home, (name, ports) in enumerate(setup.feeder.network.ports_of.items()):
            times_s, powers_kw = [setup.start_s + 60.0 * k for k in range(10)], [0.3] * 10
            if home == 0:
                times_s[0], powers_kw[5] = 60.0, 3000.0
            ones = (1.0,) * (ports.stop - ports.start)
            readings = (
                Reading(k + 1, time_s, 1.0, 0.0, 0.0, 0.5, ones, (kw,) * len(ones), ones, 0.0)
                for k, (time_s, kw) in enumerate(zip(times_s, powers_kw, strict=True))
            )
            log.add_readings(Backlog(name, tuple(readings)))
    summary = export(rig.folder, rig.folder / "run")
    assert (summary["steps"], summary["events"]["gap.start"]) == (9, 2)
