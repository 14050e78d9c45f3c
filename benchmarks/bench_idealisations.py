"""Minutes outside limits (kWh curtailed) for each mode, as the idealisations go one by one."""

from typing import Any

from benchmarks.street import SUNNY_DAY, figures

MODES = (
    *("none", "rule", "local", "local-limit", "volt-var"),
    *("envelope", "distributed", "negotiated", "central", "flatten"),
)
# What makes `european-lv-field` ideal again. Each row is real in its own way and all those above.
IDEALS: dict[str, dict[str, Any]] = {
    "forecasts from the past": {"agent.forecast": "hourly-mean"},
    "clouds and appliances": {"load.minute_detail": False, "pv.minute_detail": False},
    "detailed batteries": {"battery.model": "linear"},
    "a minute's delay each way": {"link.delay_s": 0},
    "a moving supply, noisy meters": {"supply.swing_pu": 0, "meter.noise_pu": 0},
    "a wrong model": {"model_error": {}},
    "70 % take part": {"participants": {}},
}


def rows() -> dict[str, dict[str, Any]]:
    """The overrides of each row, from the ideal street to the scenario as it is."""
    ideals = list(IDEALS.values())
    return {
        label: {key: value for each in ideals[k:] for key, value in each.items()} | SUNNY_DAY
        for k, label in enumerate(["the ideal street", *(f"+ {name}" for name in IDEALS)])
    }


def main() -> None:
    print(f"  | | {' | '.join(f'`{mode}`' for mode in MODES)} |")
    for label, overrides in rows().items():
        runs = (figures(mode, overrides) for mode in MODES)
        cells = (f"{each.minutes:.0f} ({each.curtailed_kwh:.0f})" for each in runs)
        print(f"  | {label} | {' | '.join(cells)} |", flush=True)
