"""Follows `docs/pilot.md` in an empty folder, with an emulated home in place of the equipment."""

import asyncio
import json
import shutil

import pytest

import feederflex
from feederflex_agents.device import Measurement
from feederflex_physics.battery import Battery
from feederflex_physics.converter import PvInverter
from feederflex_physics.installation import Installation
from tests.agents.drivers.sunspec.bench import Bench
from tests.agents.homes import home
from tests.coordinator.live_view.viewing import fetch
from tests.docs.follower import Terminal
from tests.docs.pages import ROOT, blocks
from tests.ports import free_port
from tests.sims.deployment.rig import until

pytestmark = pytest.mark.slow
MILL = Installation((0,), (0,), PvInverter(5.5, 0.9), Battery(10, 5, 0.95))


def follow(page, scratch, view):
    with Terminal(scratch) as terminal:
        shutil.rmtree(terminal.folder / "examples")
        street = terminal.folder / "street"
        for block in blocks(page):
            if "feederflex export" in block.text:
                until(lambda: feederflex.status(street / "coordinator").get("rounds", 0) > 3)
                until(lambda: feederflex.status(street / "coordinator")["present"])
                since_s = feederflex.status(street / "homes/mill-1")["time_s"]
                until(lambda: feederflex.status(street / "homes/mill-1")["time_s"] > since_s + 7)  # noqa: B023
            terminal.take(block)
        agent = feederflex.status(street / "homes/mill-1")
        about = json.loads(fetch(view, "/street.json")[1])
        terminal.finish()
    return agent, about, json.loads((terminal.folder / "runs/first/summary.json").read_text())


async def test_an_engineer_gets_to_a_pilot_in_shadow(tmp_path):
    bench, view = Bench(household=home(name="Mill 1", installation=MILL)), free_port()
    bench.home.show(Measurement(1.2, 0.3, 3.0, 0.625, (1.05,), (-1.8,), (0.3,), 0.0))
    text = (ROOT / "docs/pilot.md").read_text("utf-8")
    for written, port in {"5020": bench.port, "7700": free_port(), "7780": view}.items():
        text = text.replace(written, str(port))
    (page := tmp_path / "pilot.md").write_text(text, "utf-8")
    before = bench.registers()
    async with bench.serving():
        agent, about, summary = await asyncio.to_thread(follow, page, tmp_path, f"127.0.0.1:{view}")
    assert bench.registers() == before, "shadow writes nothing"
    assert (agent["healthy"], agent["shadow"]) == (True, True)
    assert about["households"] == ["Mill 1", "Farm", "School", "Mill 2"]
    assert summary["voltage_max_pu"] == pytest.approx(1.05)
    assert summary["pv_kwh"] / summary["load_kwh"] == pytest.approx(3 / 1.2)
    assert "distributed, in shadow" in summary["conditions"]
