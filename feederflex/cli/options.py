"""Arguments that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Scenario = Annotated[str, Argument(help="A TOML file, or the name of a bundled scenario.")]
Start = Annotated[str | None, Option(metavar="DATE", help="The first day, as 2016-06-10.")]
Days = Annotated[float | None, Option(metavar="N", help="How many days to run.")]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change one key of the scenario. May be repeated."),
]
Modes = Annotated[str | None, Option(metavar="A,B,C", help="The modes to run.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="How many runs at once. By default one for each core.")
]
Config = Annotated[Path, Argument(help="A service's TOML file, as `deploy` writes it.")]
Speed = Annotated[float | None, Option(metavar="X", help="Run at X times real time.")]
Dashboard = Annotated[
    bool, Option("--dashboard", help="Serve a live view, by default at http://127.0.0.1:7780/.")
]
DashboardAt = Annotated[
    str | None,
    Option(metavar="HOST:PORT", help="Serve it there. Beyond the loopback it needs a token."),
]
Force = Annotated[bool, Option("--force", help="Replace what is there already.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else.")]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    from feederflex_sims.scenario.reading import parse_assignment

    return dict(map(parse_assignment, assignments or []))


def listed(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]


def new_folder(scenario: str) -> Path:
    return Path("runs") / f"{Path(scenario).stem}-{datetime.now():%Y%m%d-%H%M%S-%f}"[:-3]
