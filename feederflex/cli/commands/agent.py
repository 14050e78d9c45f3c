"""`feederflex agent`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Exit, Option

from feederflex.api.agent import agent, check_device
from feederflex.cli.display import print_json
from feederflex.cli.options import Json, Speed

_LACKS = {
    "shift": "shift power between phases",
    "battery-kvar": "set the battery's reactive power",
    "pv-kvar": "set the PV's reactive power",
    "curtail": "limit the PV",
}


def command(
    config: Annotated[list[Path], Argument(help="A home's TOML file, or those of several.")],
    speed: Speed = None,
    check: Annotated[
        bool, Option("--check", help="Only probe the home's devices. It writes nothing to them.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Run a home's agent until it is stopped."""
    if not check:
        if as_json:
            raise BadParameter("--json goes with --check")
        agent(*config, speed=speed)
        return
    if len(config) > 1:
        raise BadParameter("--check takes one home")
    found = check_device(config[0])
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
    if found["lacks"]:
        print(f"\nIt cannot {', or '.join(_LACKS[each] for each in found['lacks'])}.\n")
    for name, value in (found["reading"] or {}).items():
        values = value if isinstance(value, list) else [value]
        print(f"  {name:<12}{' '.join('-' if x is None else f'{x:.3f}' for x in values)}")
    for warning in found["warnings"]:
        print(f"warning: {warning}")
