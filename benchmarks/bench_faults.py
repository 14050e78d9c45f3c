"""Over-voltage minutes and highest voltage on the default day, for each mode under each fault."""

from typing import Any

import feederflex

MODES = (
    "rule",
    "local",
    "local-limit",
    "distributed",
    "central",
    "flatten",
    "envelope",
    "negotiated",
)
# From 11:00 to 15:00, when the voltage is highest. The day starts at 08:00.
NOON = {"after_s": 3 * 3600, "for_s": 4 * 3600}
PLAIN = {"coordinator.feedback": False, "options.envelope.day_ahead_only": True}
FAULTS: dict[str, dict[str, Any]] = {
    "no fault": {},
    "20 % lost": {"link.loss": 0.2},
    "50 % lost": {"link.loss": 0.5},
    "60 to 120 s late, 10 % twice": {
        "link": {"delay_s": 60, "jitter_s": 60, "duplication": 0.1},
    },
    "homes 28 to 55 cut off": {"link.partitions": [NOON | {"homes": "28-55"}]},
    "coordinator down": {"crashes": [NOON | {"coordinator": True}]},
    "agents 1 to 14 down": {"crashes": [NOON | {"homes": "1-14"}]},
    "meter noise of 0.002 pu": {"meter.noise_pu": 0.002},
}


def cell(mode: str, overrides: dict[str, Any]) -> str:
    summary = feederflex.trial(mode=mode, overrides=PLAIN | overrides)
    return f"{summary['overvoltage_minutes']:.0f} ({summary['voltage_max_pu']:.3f})"


def main() -> None:
    print(f"  mode none: {cell('none', {})}")
    print(f"  | fault | {' | '.join(f'`{mode}`' for mode in MODES)} |")
    for label, overrides in FAULTS.items():
        print(f"  | {label} | {' | '.join(cell(mode, overrides) for mode in MODES)} |", flush=True)
