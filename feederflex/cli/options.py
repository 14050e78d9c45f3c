"""Arguments and options that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Any

from feederflex.cli.flags import Flag, argument, switch
from feederflex_protocols.modes import MODES


def listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def _overrides(assignments: list[str]) -> dict[str, Any]:
    from feederflex_sims.scenario.reading import parse_assignment

    return dict(map(parse_assignment, assignments))


def out_folder(content: str) -> Flag:
    """For the commands that fall back on `new_folder`."""
    text = f"The folder for {content}. By default, a new one in runs/."
    return Flag(Path, "DIR", text, optional=True)


def new_folder(scenario: str) -> Path:
    return Path("runs") / f"{Path(scenario).stem}-{datetime.now():%Y%m%d-%H%M%S-%f}"[:-3]


SCENARIO = argument(str, "SCENARIO", "A TOML file, or the name of a bundled scenario.")
CONFIG = argument(Path, "CONFIG", "A service's TOML file or its folder, as `deploy` writes them.")
MODE = Flag(str, "MODE", f"In place of the scenario's. One of {', '.join(MODES)}, or your own.")
MODE_LIST = Flag(str, "A,B,C", "The modes to run.", listed)
WORKERS = Flag(int, "N", "How many trials run at once. By default, one for each core.")
SPEED = Flag(float, "X", "Run at X times real time.")
TRANSFORMER = Flag(str, "NAME", "The transformer whose feeder to take, if there are several.")
FORCE = switch("Replace what feederflex wrote there before, and nothing else.")
JSON = switch("Print one JSON document, and nothing else.", "--json")
FEEDER_HELP = (
    "An OpenDSS script, a pandapower .json or .xlsx file, a folder of CSV tables or from PyPSA,"
    " a SimBench code, or the name of a bundled feeder."
)

SCENARIO_CHANGES = {
    "start": Flag(str, "DATE", "The first day, such as 2016-06-10."),
    "days": Flag(float, "N", "How many days to run."),
    "overrides": Flag(
        list[str],
        "KEY=VALUE",
        "Change a key of the scenario. May be repeated.",
        _overrides,
        "--set",
    ),
}
DASHBOARD = {
    "dashboard": switch("Serve a live view, by default at http://127.0.0.1:7780/."),
    "dashboard_at": Flag(str, "HOST:PORT", "Serve it there. Beyond the loopback it needs a token."),
}
BATTERY = {
    "capacity_kwh": Flag(float, "KWH", "The battery's capacity."),
    "efficiency": Flag(float, "SHARE", "Its efficiency one way, of converter and cells together."),
    "soc": Flag(float, "SOC", "Its state of charge at the start. By default, --soc-min."),
    "soc_min": Flag(float, "SOC", "Its lowest state of charge, from 0 to 1."),
}
READING = {
    "timezone": Flag(str, "ZONE", "The zone of the times, such as Europe/Berlin or +10:00."),
    "unit": Flag(str, "UNIT", "For columns that state none, such as kW, Wh, W/m2 or EUR/MWh."),
    "columns": Flag(list[str], "NAME", "Read only this series. May be repeated."),
    "date_order": Flag(str, "day-first|month-first", "How the dates are written."),
    "stamps": Flag(str, "start|end", "Which end of its interval a time marks."),
    "counter": Flag(bool, None, "Whether energy is a meter's running count."),
    "start": Flag(str, "TIME", "The first interval's start, for a file without dates."),
    "step_minutes": Flag(float, "N", "The length of an interval, for a file without dates."),
    "fill": Flag(str, "zero|interpolate|previous-day", "How to fill long gaps."),
    "decimal": Flag(str, "point|comma", "The decimal mark."),
    "encoding": Flag(str, "NAME", "The code page, such as cp1250."),
    "sheet": Flag(str, "NAME", "The workbook's sheet, or the file in an archive."),
}
