"""`feederflex size`"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from typer import Option

from feederflex import InputError, RunError
from feederflex.api.size import SIZING_SCENARIO, size
from feederflex.cli.display import print_json, print_table
from feederflex.cli.options import (
    Assignments,
    Days,
    Force,
    Json,
    Scenario,
    Start,
    listed,
    new_folder,
    overrides,
)
from feederflex_sims.results.sizing_figures import CONTROLLERS, OF_A_CONTROLLER, OF_A_SEARCH


def _flag(metavar: str, text: str, default: object = None) -> Any:
    """The defaults themselves are in `SizingOptions`, which `--help` is too quick to load."""
    return Option(metavar=metavar, help=f"{text}  [default: {default}]" if default else text)


def command(
    scenario: Scenario = SIZING_SCENARIO,
    battery_cost: Annotated[float | None, _flag("C", "Per kWh of capacity.", 100)] = None,
    costs: Annotated[str | None, _flag("A,B,C", "More battery costs, for curves.")] = None,
    method: Annotated[str | None, _flag("HOW", "benders, or direct.", "benders")] = None,
    horizon: Annotated[int | None, _flag("H", "Hours that the controller plans.", 24)] = None,
    update: Annotated[int | None, _flag("H", "Hours between its plans.", 6)] = None,
    buses: Annotated[str | None, _flag("A,B", "Candidates: names, or 1-5,8.", "all")] = None,
    max_kwh: Annotated[float | None, _flag("KWH", "The largest battery.", 200)] = None,
    c_rate: Annotated[float | None, _flag("R", "Most kW or kvar per kWh.", 1)] = None,
    reactive: Annotated[str | None, _flag("WHO", "From all, pv or none.", "all")] = None,
    ageing: Annotated[bool, Option("--ageing", help="Price ageing in the controller.")] = False,
    ageing_cost: Annotated[
        float | None, _flag("C", "That price, per kWh lost.", "the battery cost")
    ] = None,
    calendar_years: Annotated[float | None, _flag("N", "A battery's longest life.", 10)] = None,
    end_of_life: Annotated[float | None, _flag("SHARE", "Capacity left by then.", 0.8)] = None,
    interest: Annotated[float | None, _flag("RATE", "A year, such as 0.03.", "0")] = None,
    gap: Annotated[float | None, _flag("SHARE", "Of the total cost.", 0.01)] = None,
    value_gap: Annotated[float | None, _flag("SHARE", "Of the value of storage.", 0.01)] = None,
    max_iterations: Annotated[int | None, _flag("N", "For each cost.", 200)] = None,
    out: Annotated[Path | None, _flag("DIR", "By default a new folder in runs/.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoint in DIR.")] = False,
    start: Start = None,
    days: Days = None,
    assignments: Assignments = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find where to place batteries, how large, and what they are worth."""
    out = out or (None if resume else new_folder(scenario))
    try:
        with _progress() as progress:
            result = size(
                scenario,
                battery_cost=battery_cost,
                costs=_numbers(costs),
                method=method,
                horizon=horizon,
                update=update,
                buses=buses if re.fullmatch(r"all|[\d\s,-]*", buses or "") else listed(buses),
                max_kwh=max_kwh,
                c_rate=c_rate,
                reactive=reactive,
                ageing=ageing,
                ageing_cost=ageing_cost,
                calendar_years=calendar_years,
                end_of_life=end_of_life,
                interest=interest,
                gap=gap,
                value_gap=value_gap,
                max_iterations=max_iterations,
                start=start,
                days=days,
                overrides=overrides(assignments),
                out=out,
                force=force,
                resume=resume,
                progress=progress,
            )
    except KeyboardInterrupt:
        saved = out and (out / "checkpoint.json").exists()
        advice = f"\nTo go on, repeat the command with --out {out} --resume" if saved else ""
        raise RunError(f"interrupted{advice}") from None
    if as_json:
        print_json(result)
    else:
        _print(result)


def _numbers(text: str | None) -> list[float]:
    try:
        return [float(each) for each in listed(text) or []]
    except ValueError:
        raise InputError(f"--costs: should be numbers such as 50,100,200, not {text!r}") from None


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
