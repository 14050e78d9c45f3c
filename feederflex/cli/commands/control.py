"""`feederflex control`"""

from pathlib import Path
from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_direction, print_json, shown_time
from feederflex.cli.flags import Flag, argument, flags_of, switch

_ORDERS_SHOWN = 5


@flags_of(
    feederflex.control,
    config=argument(Path, "CONFIG", "The coordinator's TOML file or its folder."),
    pause=switch("Leave all devices to their own control. Readings go on."),
    resume=switch("End a pause."),
    mode=Flag(str, "MODE", "Change to this mode, and end any calendar."),
    calendar=Flag(Path, "FILE", "A CSV table of days: date, mode."),
    alternate=Flag(str, "A,B", "A day of each in turn, from today.", options.listed),
    export_limit_kw=Flag(float, "KW", "The most that each home may export."),
    import_limit_kw=Flag(float, "KW", "The most that each home may import."),
    duration=Flag(str, "TIME", "How long a limit lasts, such as 90m, 2h or 1d.", name="--for"),
    lift=switch("End the limits now."),
    reason=Flag(str, "TEXT", "Goes into the log with the order."),
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Pause a street, change its mode, or set an emergency limit.

    With no option, it shows what is in force.
    """
    found = feederflex.control(**given)
    if as_json:
        print_json(found)
        return
    print_direction(found, found["timezone"], indent="")
    if len(set(found["days"].values())) > 1:
        print("Calendar:", ", ".join(f"{day[5:]} {mode}" for day, mode in found["days"].items()))
    if not found["taken_up"]:
        print("No coordinator has taken this up here yet. One does so as soon as it runs.")
    if orders := found["orders"][-_ORDERS_SHOWN:]:
        print("\nLast orders:")
        for order in orders:
            print(f"  {shown_time(order['time_s'], found['timezone'])}  {order['text']}")
