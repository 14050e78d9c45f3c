"""`feederflex status`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from typer import Exit

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_direction, print_json, print_table
from feederflex.cli.flags import flags_of, switch

_NOT_LISTED = {"role", "healthy", "problem", "format", "members", "suspects", "events"}
_NOT_LISTED |= {"alarms", "home_alarms", "alive"}


@flags_of(
    feederflex.status,
    config=options.CONFIG,
    alive=switch("Exit with 0 whenever it runs, whatever its alarms: for a watchdog."),
    as_json=options.JSON,
)
def command(config: Path, as_json: bool, alive: bool = False) -> None:
    """Show what a service is doing.

    The exit status is 0 if it is healthy, and 1 if not.
    """
    found = feederflex.status(config)
    if as_json:
        print_json(found)
    else:
        print(f"{found['role']}: {found['problem'] or 'healthy'}")
        if not found["alive"] and found.get("members"):
            print("Its last known state:")
        for key, value in (found | found.get("events", {})).items():
            if isinstance(value, dict) and key == "control":
                print_direction(value)
            elif key not in _NOT_LISTED and value is not None:
                print(f"  {key:<24}{_shown(key, value)}")
        _print_alarms({found["role"]: found.get("alarms", []), **found.get("home_alarms", {})})
        if suspects := found.get("suspects"):
            print()
            print_table(
                ["suspect home", "phase found", "phase on file"],
                ([name, each["found"], each["on_file"]] for name, each in suspects.items()),
            )
        if members := found.get("members"):
            names = sorted(members, key=lambda name: (len(name), name))  # LOAD9 before LOAD10
            print()
            print_table(
                ["home", *next(iter(members.values()))],
                ([name, *map(_shown, members[name], members[name].values())] for name in names),
            )
    raise Exit(0 if found["alive" if alive else "healthy"] else 1)


def _print_alarms(by_place: dict[str, list[dict[str, Any]]]) -> None:
    for place, alarms in by_place.items():
        for each in alarms:
            level, since = "ALARM" if each["critical"] else "warning", each["since_s"]
            lines = (
                f"{level} {each['name']} at {place}, since {_shown('time_s', float(since))}",
                f"  {each['text']}",
            )
            # A home chooses these words, and must not steer the operator's terminal with them.
            print("", *("".join(filter(str.isprintable, line)) for line in lines), sep="\n")


def _shown(key: str, value: Any) -> str:
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case list() if key == "opted_out":
            return ", ".join(value) or "none"
        case list():
            return " ".join(f"{each:.3f}" for each in value)
        case float() if key == "time_s":
            return f"{datetime.fromtimestamp(value, UTC):%Y-%m-%d %H:%M:%S} UTC"
        case float():
            return f"{value:.2f}"
    return str(value)
