"""Whole deployments, with real processes and sockets."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pandas as pd
import psutil
import pytest

import feederflex
from feederflex.api.export import export
from feederflex_agents.runtime.store import AgentStore
from tests.cli.commands import cli
from tests.conftest import require
from tests.sims.deployment.rig import LIFETIME_S, STEP_S, STREET, Rig, until
from tests.sims.runs import phases, read_run, run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def keep_a_copy_of_every_reading(rig, home):
    """In a table that the agent knows nothing of."""
    with closing(AgentStore(rig.files[home].parent / "state/state.sqlite", 1)) as store:
        store.sql.execute("CREATE TABLE taken (number, reading)")
        store.sql.execute(
            "CREATE TRIGGER copy AFTER INSERT ON readings"
            " BEGIN INSERT INTO taken VALUES (new.number, new.reading); END"
        )


def assert_each_reading_arrived_once(rig, home):
    """Or else it is still with the agent, which must have been stopped."""
    query = "SELECT number, reading, time_s FROM readings WHERE household = ? ORDER BY 1"
    logged = rig.query("coordinator", query, home)
    waiting = rig.query(home, "SELECT * FROM readings")
    assert {row[:2] for row in logged} | set(waiting) == set(rig.query(home, "SELECT * FROM taken"))
    assert len({row[2] for row in logged}) == len(logged) > len(waiting)


@pytest.mark.slow
def test_a_street_outlives_its_coordinator_and_loses_no_reading(tmp_path):
    """Field faults 12 and 13."""
    with Rig(tmp_path / "street", speed=150) as rig:
        homes, heartbeat_s = rig.homes[:2], STEP_S / rig.speed
        for home in homes:
            keep_a_copy_of_every_reading(rig, home)
            rig.start(home)
        rig.start("plant", "--out", tmp_path / "truth")
        for home in homes:
            rig.until_status(home, control="local")
        rig.start("coordinator")
        epoch = rig.until_status("coordinator", present=2)["epoch"]
        for home in homes:
            rig.until_status(home, control="commanded")

        rig.kill("coordinator")
        killed = time.time()
        assert rig.status("coordinator")["problem"] == "not running"
        for home in homes:
            at, *_ = until(lambda home=home: rig.logged(home, "fallback.start", killed))
            assert at - killed < LIFETIME_S / rig.speed + heartbeat_s / 2
        rig.kill(homes[0])
        rig.start(homes[0])
        until(lambda: rig.logged(homes[0], "fallback.start", at + heartbeat_s))

        rig.start("coordinator")
        (back,) = until(lambda: rig.logged("coordinator", "coordinator.started", killed))
        for home in homes:
            at, *_ = until(lambda home=home: rig.logged(home, "fallback.end", back))
            assert at - back < 3 * heartbeat_s
            until(lambda home=home: rig.status(home)["readings_waiting"] <= 1)
        assert rig.until_status("coordinator", present=2)["epoch"] > epoch

        agent = psutil.Process(rig.processes[homes[1]].pid)
        assert agent.memory_info().rss < 70e6
        libraries = " ".join(each.path for each in agent.memory_maps())
        assert not [name for name in ("pandas", "scipy", "pyarrow") if f"/{name}/" in libraries]
        shown = cli("status", rig.files["coordinator"])
        assert (shown.returncode, homes[0] in shown.stdout) == (0, True)
        summary = export(rig.folder, tmp_path / "log")
        assert [rig.stop(name) for name in (*homes, "plant", "coordinator")] == [0] * 4
        for home in homes:
            assert_each_reading_arrived_once(rig, home)

    truth, log = read_run(tmp_path / "truth"), read_run(tmp_path / "log")
    assert truth.households["soc"].between(0.2 - 1e-9, 1 + 1e-9).all()
    assert truth.households["battery_kw"].abs().max() <= 4.5
    assert summary["events"]["fallback.start"] >= 2
    assert set(log.events.query("kind == 'gap.start'")["household"]) >= set(rig.homes[2:])
    unsure = log.events.query("kind == 'meter.silent'").query("household == @homes[1]")["time"]
    ours, theirs = (
        each.households.query("household == @homes[1]", local_dict={"homes": homes})
        .set_index("time")
        .filter(regex="_kw$|_pu$|soc")
        for each in (log, truth)
    )
    known = ours.index[ours["soc"].notna()].intersection(theirs.index)
    known = known.difference(unsure).difference(unsure - pd.Timedelta(STEP_S, "s"))
    assert len(known) > 5
    pd.testing.assert_frame_equal(ours.loc[known], theirs.loc[known], atol=1e-6)


@pytest.mark.slow
def test_a_wall_clock_trial_ends_on_time_though_one_home_is_late_and_another_killed(tmp_path):
    """Field fault 15."""
    crashes = [{"homes": 1, "after_s": 0, "for_s": 120}, {"homes": 2, "after_s": 300}]
    changes = STREET | {"time.days": 24 / 1440, "crashes": crashes}
    before = psutil.Process().children(recursive=True)
    result = run(tmp_path, changes, clock="wall", speed=300, workers=1)
    assert psutil.Process().children(recursive=True) == before
    assert (result.run["finished"], result.summary["steps"]) == (True, 24)
    assert result.summary["events"]["crash.start"] == 2
    late, killed, other, *_ = (
        rows for _, rows in result.households.groupby("household", sort=False)
    )
    assert late["fallback"].iloc[:2].all()
    assert not late["fallback"].all()
    assert killed["fallback"].iloc[8:].all()
    assert not killed["battery_kw"].iloc[8:].any()
    assert other["fallback"].mean() < 0.5
    assert result.homes["messages"].min() > 0


@pytest.mark.slow
def test_a_link_between_network_namespaces_is_cut_and_restored(tmp_path):
    office, street = (f"feederflex-{os.getpid()}-{name}" for name in ("office", "street"))

    def ip(*words):
        return subprocess.run(["ip", *words], capture_output=True, check=False).returncode == 0

    with ExitStack() as stack:
        for space in office, street:
            require(shutil.which("ip") and ip("netns", "add", space), "needs root and iproute2")
            stack.callback(ip, "netns", "delete", space)
        assert ip(
            "-n", office, "link", "add", "wan", "type", "veth", "peer", "wan", "netns", street
        )
        for space, address in (office, "192.0.2.1/24"), (street, "192.0.2.2/24"):
            assert ip("-n", space, "address", "add", address, "dev", "wan")
            assert all(ip("-n", space, "link", "set", link, "up") for link in ("lo", "wan"))
        rig = stack.enter_context(Rig(tmp_path, speed=240, coordinator="192.0.2.1:7700"))
        home = rig.homes[0]
        keep_a_copy_of_every_reading(rig, home)
        for name, space in ("coordinator", office), ("plant", street), (home, street):
            rig.start(name, before=("ip", "netns", "exec", space))
        rig.until_status(home, control="commanded")

        assert ip("-n", office, "link", "set", "wan", "down")
        rig.until_status(home, control="local")
        rig.until_status("coordinator", present=0)
        until(lambda: rig.status(home)["readings_waiting"] > 5)

        assert ip("-n", office, "link", "set", "wan", "up")
        rig.until_status(home, control="commanded")
        until(lambda: rig.status(home)["readings_waiting"] <= 1)
        assert rig.stop(home) == rig.stop("coordinator") == 0
        assert_each_reading_arrived_once(rig, home)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["rule", "central", "volt-var", "envelope", "negotiated"])
def test_a_mode_on_the_wall_clock_does_as_it_does_in_lockstep(tmp_path, mode):
    # Measured envelopes remember the first steps, in which the two clocks differ. See below.
    changes = STREET | {"time.days": 15 / 1440, "options.envelope.day_ahead_only": True}
    lockstep = run(tmp_path / "lockstep", changes, mode=mode)
    speed = 40 if mode == "negotiated" else 150  # its hundred rounds take real time
    wall = run(tmp_path / "wall", changes, mode=mode, clock="wall", speed=speed, workers=1)
    expected, solved = (
        {k.split(".")[0] for k in each.summary["events"]} for each in (lockstep, wall)
    )
    assert expected <= solved
    assert "strategy.failed" not in wall.summary["events"]
    for pattern, tolerance in ("voltage_{}_pu", 0.002), ("grid_{}_kw", 0.3):
        gaps = (phases(wall.households, pattern) - phases(lockstep.households, pattern)).abs()
        assert gaps.max(axis=1).tail(5 * len(wall.homes)).median() < tolerance


@pytest.mark.slow
def test_measured_envelopes_hold_the_limit_on_the_wall_clock(tmp_path):
    changes = STREET | {"time.days": 15 / 1440}
    wall = run(tmp_path, changes, mode="envelope", clock="wall", speed=100, workers=1)
    assert any(kind.startswith("curtail.") for kind in wall.summary["events"])
    assert wall.feeder.voltage_max_pu.tail(5).median() < 1.1
    assert wall.households.pv_kw.tail(5 * len(wall.homes)).median() > 1


@pytest.mark.slow
def test_the_services_memory_is_flat_over_a_month():
    sizes_mb = []

    def sample(done, total):
        if done in (total // 3, total):
            services = [c for c in psutil.Process().children() if ".runtime" in str(c.cmdline())]
            sizes_mb.append([each.memory_info().rss / 1e6 for each in services])

    changes = STREET | {"time.days": 30, "time.step_s": 1800}
    feederflex.trial(overrides=changes, clock="wall", speed=60_000, workers=1, progress=sample)
    growth_mb = [late - early for early, late in zip(*sizes_mb, strict=True)]
    assert len(growth_mb) == 2
    assert max(growth_mb) < 3
