"""The main job, with each direct dependency at the lowest version that pyproject.toml allows."""

import json

import pytest

from tests.package.environments import Environment
from tests.package.requirements import ROOT, declared, lowest
from tests.package.test_wheel import NOON
from tests.sims.street import figures

pytestmark = pytest.mark.installed


@pytest.fixture(scope="module")
def oldest(wheel, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("lowest"))
    environment.install(wheel, *sorted(map(lowest, declared("mqtt", "sweep", "sunspec"))), pins=())
    return environment


def test_a_trial_a_comparison_and_a_sweep_agree(oldest, tmp_path):
    def run(command, *words):
        return oldest.json("feederflex", command, *NOON, *words, "--workers", 2, cwd=tmp_path)

    trial = run("trial", "--mode", "distributed", "--launch", "processes")
    compared = run("compare", "--modes", "none,distributed,central", "--out", "all")
    assert figures(compared["distributed"]) == figures(trial)
    assert compared["central"]["overvoltage_minutes"] < compared["none"]["overvoltage_minutes"]
    assert not [kind for each in compared.values() for kind in each["events"] if "failed" in kind]
    stored = json.loads((tmp_path / "all/compare.json").read_bytes())
    assert stored["yardstick"]["outcome"] == "optimal"
    assert "Audit" in (tmp_path / "all/report.html").read_text("utf-8")
    rows = run("sweep", "--modes", "none,distributed")["rows"]
    assert [row["total_cost"] for row in rows] == [compared[r["mode"]]["total_cost"] for r in rows]


def test_the_help_the_readers_and_the_services_load(oldest):
    assert "--force" in oldest.run("feederflex", "trial", "--help").stdout
    assert oldest.json("feederflex", "inspect", ROOT / "examples/day.csv")
    modules = (
        "aiomqtt",
        "feederflex_agents.drivers.sunspec.device",
        "feederflex_agents.runtime.main",
        "feederflex_coordinator.runtime.main",
        "feederflex_sims.emulator.server",
        "nemreader",
        "opendssdirect",
        "openpyxl",
    )
    oldest.run("python", "-c", f"import {', '.join(modules)}")
