"""`feederflex agent`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from typer import Exit

import feederflex
from feederflex import InputError
from feederflex.cli import options
from feederflex.cli.display import print_json
from feederflex.cli.flags import argument, flags_of, switch

_CONTROLS = {
    "shift": "transfer power between phases",
    "battery-kvar": "set the battery's reactive power",
    "pv-kvar": "set the PV's reactive power",
    "curtail": "limit the PV",
}
_FEED_UNITS = {"pv": "kW", "irradiance": "W/m2"}


@flags_of(
    feederflex.agent,
    config=argument(list[Path], "CONFIG...", "A home's TOML file or folder, or those of several."),
    speed=options.SPEED,
    check=switch("Only probe the home's devices and feeds. It writes nothing to them."),
    as_json=options.JSON,
)
def command(config: list[Path], check: bool, as_json: bool, **given: Any) -> None:
    """Run a home's agent until it is stopped."""
    if not check:
        if as_json:
            raise InputError("--json: goes with --check")
        feederflex.agent(*config, **given)
        return
    if len(config) > 1:
        raise InputError("--check: takes one home")
    found = feederflex.check_device(config[0])
    (print_json if as_json else _describe)(found)
    raise Exit(1 if found["problem"] else 0)


def _describe(found: dict[str, Any]) -> None:
    ready = "ready, in shadow" if found["shadow"] else "ready to control"
    print(f"{found['household']}: {found['problem'] or ready}")
    for role, unit in found["units"].items():
        rating = f", {unit['rating_kw']:g} kW" if unit.get("rating_kw") else ""
        print(f"\n{role}: {unit['maker']} {unit['product']}{rating}, at {unit['place']}")
        print(f"  {'models':<12}{' '.join(map(str, unit['models']))}")
        for quantity, control in unit.get("controls", {}).items():
            timer = "no" if control["revert_timer_s"] is None else "a"
            print(f"  {quantity:<12}{control['point']}, with {timer} revert timer")
    if found["topics"]:
        print()
    for key, each in found["topics"].items():
        print(f"  {key:<25}{'-' if each['value'] is None else each['value']:<10}{each['topic']}")
    if found["lacks"]:
        print(f"\nIt cannot {', or '.join(_CONTROLS[each] for each in found['lacks'])}.\n")
    for name, value in (found["reading"] or {}).items():
        values = value if isinstance(value, list) else [value]
        print(f"  {name:<12}{' '.join('-' if x is None else f'{x:.3f}' for x in values)}")
    for name, feed in found["feeds"].items():
        gives = feed["problem"] or f"nothing for the present from {feed['origin']}"
        if feed["value"] is not None:
            until = f"{datetime.fromtimestamp(feed['known_until_s'], UTC):%Y-%m-%d %H:%M} UTC"
            unit = _FEED_UNITS.get(name, "per kWh")
            gives = f"{feed['value']:g} {unit} now, known until {until}, from {feed['origin']}"
        print(f"feeds.{name}: {gives}")
    for warning in found["warnings"]:
        print(f"warning: {warning}")
