"""Tables on standard output, and progress and notes on standard error.

Users' text is never markup.
"""

import json
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from feederflex import RunError


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is text, and the rest are figures."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, title in enumerate(header):
        table.add_column(Text(title), justify="right" if position else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    # A wrapped line can still be read, but a figure cut short cannot.
    console.width = max(console.width, Console(width=10_000).measure(table).maximum)
    console.print(table)


def print_schedule(result: Mapping[str, Any], columns: Sequence[str]) -> None:
    """A row for each of the result's times, and an empty line."""
    print_table(
        ["time", *columns],
        (
            [time[:16].replace("T", " "), *(f"{result[name][row]:z.2f}" for name in columns)]
            for row, time in enumerate(result["time"])
        ),
    )
    print()


def print_summaries(
    summaries: Sequence[Mapping[str, Any]], benchmark: Mapping[str, Any] | None = None
) -> None:
    from feederflex_sims.results.figures import benchmark_note, comparison_rows

    rows = comparison_rows(summaries, benchmark)
    print_table(
        [summaries[0]["scenario"], *(summary["mode"] for summary in summaries)],
        ([figure.label, *map(figure.show, values)] for figure, values in rows),
    )
    if benchmark:
        print(f"\n{textwrap.fill(benchmark_note(benchmark), 100)}")
    if names := {name for each in summaries if each["uses_future"] for name in each["forecasts"]}:
        print(f"\nHomes planned from forecasts that read the future ({', '.join(sorted(names))}).")


def shown_time(time_s: float, timezone: str) -> str:
    return f"{datetime.fromtimestamp(time_s, ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"


def print_direction(found: Mapping[str, Any], timezone: str = "UTC", indent: str = "  ") -> None:
    """What the operator's orders come to, and who does not follow them."""
    lines = [f"Mode: {found['mode']}"]
    for side in "export", "import":
        if limit := found[f"{side}_limit"]:
            until = shown_time(limit["until_s"], timezone)
            lines.append(f"Each home may {side} {limit['kw']:g} kW until {until}.")
    for key, title in ("unconfirmed", "Not confirmed yet"), ("shadow", "In shadow"):
        lines += [f"{title}: {', '.join(found[key])}"] if found[key] else []
    lines += (f"{name} cannot follow: {why}." for name, why in found["cannot_follow"].items())
    print(textwrap.indent("\n".join(lines), indent))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """It shows only on a terminal. Ctrl-C within it becomes a failure without a traceback."""
    console = Console(stderr=True)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        disable=not console.is_terminal,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=None)
    try:
        with bar:
            yield lambda done, total: bar.update(task, completed=done, total=total)
    except KeyboardInterrupt:
        raise RunError("interrupted") from None
