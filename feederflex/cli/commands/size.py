"""`feederflex size`"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

import feederflex
from feederflex import InputError, RunError
from feederflex.cli import options
from feederflex.cli.display import print_json, print_table
from feederflex.cli.flags import Flag, flags_of, switch


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in options.listed(text)]
    except ValueError:
        raise InputError(f"--costs: should be numbers such as 50,100,200, not {text!r}") from None


def _buses(text: str) -> str | list[str]:
    return text if re.fullmatch(r"all|[\d\s,-]*", text) else options.listed(text)


def _setting(kind: type, metavar: str, text: str, default: object) -> Flag:
    """The defaults themselves are in `SizingOptions`, which `--help` is too quick to load."""
    return Flag(kind, metavar, f"{text}  [default: {default}]")


@flags_of(
    feederflex.size,
    scenario=options.SCENARIO,
    battery_cost=_setting(float, "COST", "The price of a kWh of capacity.", 100),
    costs=Flag(str, "A,B,C", "More such prices, for curves.", _numbers),
    method=_setting(str, "benders|direct", "Decompose the problem, or solve it whole.", "benders"),
    horizon=_setting(int, "HOURS", "How far ahead the controller plans.", 24),
    update=Flag(int, "HOURS", "How often it plans again. By default 6, or a shorter horizon."),
    buses=Flag(str, "A,B,C", "The candidates, by name or as 1-5,8. By default, all.", _buses),
    max_kwh=_setting(float, "KWH", "The largest battery.", 200),
    c_rate=_setting(float, "X", "A battery's most kW or kvar, per kWh.", 1),
    reactive=_setting(str, "all|pv|none", "What may give reactive power.", "all"),
    ageing=switch("Put a price on ageing in the controller."),
    ageing_cost=Flag(float, "COST", "That price, per kWh lost. By default, the battery cost."),
    calendar_years=_setting(float, "N", "A battery's longest life.", 10),
    end_of_life=_setting(float, "SHARE", "The capacity left when its life ends.", 0.8),
    interest=_setting(float, "RATE", "The yearly rate of interest, such as 0.03.", 0),
    gap=_setting(float, "SHARE", "The gap to stop at, of the total cost.", 0.01),
    value_gap=Flag(float, "SHARE", "The same, of the value of storage. By default 0.01 or less."),
    max_iterations=_setting(int, "N", "The most iterations for each cost.", 200),
    **options.SCENARIO_CHANGES,
    out=options.out_folder("the results"),
    resume=switch("Go on from the checkpoint in that folder."),
    force=options.FORCE,
    as_json=options.JSON,
)
def command(
    scenario: str, resume: bool, as_json: bool, out: Path | None = None, **given: Any
) -> None:
    """Find where to place batteries, and how large."""
    out = out or (None if resume else options.new_folder(scenario))
    try:
        with _progress() as progress:
            result = feederflex.size(scenario, out=out, resume=resume, progress=progress, **given)
    except KeyboardInterrupt:
        saved = out and (out / "checkpoint.json").exists()
        advice = f"\nTo go on, repeat the command with --out {out} --resume" if saved else ""
        raise RunError(f"interrupted{advice}") from None
    if as_json:
        print_json(result)
    else:
        _print(result)


@contextmanager
def _progress() -> Iterator[Callable[[dict[str, Any]], None]]:
    """A line for each iteration, and on a terminal a bar for the windows within it."""
    console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    bar = Progress(
        *columns,
        TextColumn("{task.fields[left]}"),
        console=console,
        disable=not console.is_terminal,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("starting", total=None, left="")

    def show(news: dict[str, Any]) -> None:
        seconds = round(news.get("seconds_left", 0))
        left = f"about {timedelta(seconds=seconds)} left" if seconds else ""
        bar.update(
            task, description=news["stage"], completed=news["done"], total=news["total"], left=left
        )
        if "iteration" in news:
            line = (
                "{stage}, iteration {iteration}: {lower_bound:,.2f} to {upper_bound:,.2f},"
                " gap {gap:.2%} of the total and {value_gap:.2%} of the value"
            ).format(**news)
            console.print(f"{line}; {left}" if left else line)

    with bar:
        yield show


def _print(result: dict[str, Any]) -> None:
    from feederflex_studies.report.sizing_figures import CONTROLLERS, OF_A_CONTROLLER, OF_A_SEARCH

    runs = result["by_cost"]
    placed = [n for n in result["capacity_kwh"] if any(run["capacity_kwh"][n] for run in runs)]
    print_table(
        ["Battery cost per kWh", *(f"{run['battery_cost']:g}" for run in runs)],
        [
            *([f"{n} (kWh)", *(f"{run['capacity_kwh'][n]:,.1f}" for run in runs)] for n in placed),
            *([figure.label, *map(figure.text, runs)] for figure in OF_A_SEARCH),
        ],
    )
    print()
    print_table(
        [f"In the AC plant, at cost {result['battery_cost']:g}", *CONTROLLERS.values()],
        ([f.label, *(f.text(result[key]) for key in CONTROLLERS)] for f in OF_A_CONTROLLER),
    )
    print(
        f"\n{result['hours']:,} hours in {result['wall_s']:.1f} s. The report is {result['report']}"
    )
    print(f"To run these batteries: feederflex trial {result['sized_scenario']}")
