"""A street of real processes, whose folders are mistreated while it runs."""

import shutil
import sys

import pytest

from tests.cli.commands import cli
from tests.ports import HOST, free_port
from tests.sims.deployment.rig import Rig, until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="POSIX only")]


def names(alarms):
    return {each["name"] for each in alarms}


def logged(rig, home):
    query = "SELECT time_s FROM readings WHERE household = ? ORDER BY 1"
    return [time_s for (time_s,) in rig.query("coordinator", query, home)]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("street"), speed=120, mode="rule") as rig:
        for name in "coordinator", "plant", rig.homes[0]:
            rig.start(name)
        rig.until_status(rig.homes[0], control="commanded")
        until(lambda: len(logged(rig, rig.homes[0])) > 2)
        yield rig


def test_a_copy_of_a_home_is_refused_and_doubles_no_record(rig):
    """Field fault 32."""
    home = rig.homes[0]
    copy = shutil.copytree(
        rig.files[home].parent, rig.folder / "copy", ignore=shutil.ignore_patterns(".*", "log")
    )
    rig.files["copy"] = copy / "agent.toml"
    rig.start("copy")
    until(lambda: "join.refused" in names(rig.status("copy").get("alarms", ())))
    assert not rig.status("copy")["healthy"]
    until(lambda: "home.duplicate" in names(rig.status("coordinator")["alarms"]))
    before = len(logged(rig, home))
    until(lambda: len(logged(rig, home)) > before + 3)
    rig.until_status(home, control="commanded")
    assert rig.stop("copy") == 0
    times_s = logged(rig, home)
    assert len(set(times_s)) == len(times_s)


def test_state_folders_that_are_deleted_come_back_whole_and_control_goes_on(rig):
    """Field fault 31. The home's alarm reaches the coordinator."""
    home, before = rig.homes[0], logged(rig, rig.homes[0])
    for name in "coordinator", home:
        gone = rig.files[name].with_name("gone")
        shutil.rmtree(rig.files[name].with_name("state").rename(gone), ignore_errors=True)
    until(lambda: "state.damaged" in names(rig.status("coordinator").get("alarms", ())))
    until(lambda: "state.damaged" in names(rig.status("coordinator")["home_alarms"].get(home, ())))
    rig.until_status(home, control="commanded")
    until(lambda: len(logged(rig, home)) > len(before) + 2)
    assert logged(rig, home)[: len(before)] == before


def test_a_home_whose_device_is_not_there_waits_and_tells_the_coordinator(rig):
    home, unit = rig.homes[1], f'{{ host = "{HOST}", port = {free_port()} }}'
    head, _, plant = rig.files[home].read_text().partition('[device]\nkind = "plant"\n')
    units = "".join(f"{role} = {unit}\n" for role in ("meter", "pv", "battery"))
    device = f'[device]\nkind = "sunspec"\n{units}[device.plant]\nuse = "clock"\n{plant}'
    rig.files[home].write_text(head + device)
    rig.start(home)
    (alarm,) = until(lambda: rig.status("coordinator")["home_alarms"].get(home))
    assert (alarm["name"], "cannot connect" in alarm["text"]) == ("device.unreachable", True)
    assert (rig.status(home)["alive"], rig.status(home)["healthy"]) == (True, False)
    shown = cli("status", rig.files["coordinator"])
    assert (shown.returncode, f"ALARM device.unreachable at {home}" in shown.stdout) == (0, True)
