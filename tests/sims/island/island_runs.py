"""Runs an island, and reads its folder as a user would."""

from feederflex_sims.kinds import load_trial
from feederflex_sims.trial import run_trial
from tests.sims.runs import read_run

BUNDLED = "ieee13-microgrid"
FARM = """
[time]
day_start = "12:00"
days = 0.0138889  # twenty minutes
[island]
voltage_v = 400
lines = [
    { buses = ["shed", "barn"], length_m = 200 },
    { buses = ["barn", "house"], length_m = 100, ohm_per_km = 0.32 },
]
[batteries.east]
bus = "shed"
[batteries.west]
bus = "house"
[pv.roof]
bus = "barn"
peak_kw = 80
[loads.heating]
buses = ["barn", "house"]
profile = "flat"
mean_kw = 20
[loads.pump]
buses = ["shed"]
kind = "constant-power"
profile = "flat"
mean_kw = 10
[mpc]
horizon_steps = 5
"""


def farm(folder):
    (folder / "farm.toml").write_text(FARM)
    return folder / "farm.toml"


def run_island(folder, overrides=None, scenario=None, **options):
    run_trial(load_trial(scenario or farm(folder), overrides), out=folder / "run", **options)
    return read_run(folder / "run")


def both(**keys):
    """Overrides for both of the farm's batteries."""
    return {f"batteries.{name}.{k}": v for name in ("east", "west") for k, v in keys.items()}


def breaches(summary):
    kinds = "overvoltage", "undervoltage", "overload", "limited", "dark"
    return {kind: minutes for kind in kinds if (minutes := summary[f"{kind}_minutes"])}
