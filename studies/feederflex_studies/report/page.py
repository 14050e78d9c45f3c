"""A page of sections, tables and charts, written as one file that needs no network.

All text is escaped here, except the text inside charts, which goes through `theme.plain`.
"""

import base64
import gzip
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timezone
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from feederflex_physics.errors import InputError
from feederflex_sims.results.contents import (
    OF_A_REPORT,
    REPORT,
    REPORT_TABLES,
    TABLE_NAMES,
    earlier_files,
)
from feederflex_sims.results.folder import write_text
from feederflex_studies.report.spreadsheet import csv_text
from feederflex_studies.report.theme import TEMPLATE, Trace

# The style sheet is shared with the live view.
_ASSETS = "feederflex_studies.report", "feederflex_coordinator.live_view"
# A longer table is cut on the page, and whole in its CSV.
MAX_ROWS_SHOWN = 1000


class Cell(NamedTuple):
    """`value` goes to the CSV, and `text` on the page. `tone` is `good`, `bad` or empty."""

    value: Any
    text: str
    tone: str = ""


def cell(value: Any, style: str = "", tone: str = "") -> Cell:
    return Cell(value, "–" if value is None else format(value, style), tone)


def time_cell(time: pd.Timestamp, clock: timezone) -> Cell:
    local = time.to_pydatetime(warn=False).astimezone(clock)
    return Cell(local.isoformat(), f"{local:%Y-%m-%d %H:%M:%S}".removesuffix(":00"))


@dataclass(frozen=True)
class Table:
    """`name`, one of `TABLE_NAMES`, names its CSV file. The columns at `text_columns` are set
    flush left. `labels` replace titles of the `header` on the page, but not in the CSV file.
    """

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    text_columns: Sequence[int] = (0,)
    folded: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)

    def csv(self) -> str:
        return csv_text(self.header, ([each.value for each in row] for row in self.rows))


@dataclass(frozen=True)
class Chart:
    """Plotly's `traces` are always drawn, and with them those of the one view that is chosen."""

    title: str
    layout: Mapping[str, Any]
    traces: Sequence[Trace] = ()
    views: Mapping[str, Sequence[Trace]] = field(default_factory=dict)
    height_px: int = 340
    opening_view: int = 0


@dataclass(frozen=True)
class Finding:
    """`tone` is `good`, `bad` or empty."""

    claim: str
    evidence: str
    tone: str = ""


@dataclass(frozen=True)
class Section:
    """A part that is a string is a paragraph."""

    anchor: str
    title: str
    parts: Sequence[str | Finding | Table | Chart]


@dataclass(frozen=True)
class Page:
    """`colours` gives a dot to each column head and view of that name."""

    title: str
    subtitle: str
    sections: Sequence[Section]
    colours: Mapping[str, str] = field(default_factory=dict)


def write_page(page: Page, folder: Path) -> dict[str, Any]:
    """Writes the page and a CSV file of each table, and returns their paths."""
    parts = [part for section in page.sections for part in section.parts]
    tables = {
        folder / REPORT_TABLES / f"{part.name}.csv": part
        for part in parts
        if isinstance(part, Table)
    }
    assert {table.name for table in tables.values()} <= set(TABLE_NAMES)
    html, earlier = render(page), earlier_files(folder, OF_A_REPORT)
    try:
        (folder / REPORT_TABLES).mkdir(parents=True, exist_ok=True)
        write_text(folder / REPORT, html)  # first, since it shows whose the tables are
        for path, table in tables.items():
            write_text(path, table.csv())
        for stale in set(earlier) - {folder / REPORT, *tables}:
            stale.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the report: {error.strerror}") from None
    return {"report": str(folder / REPORT), "tables": list(map(str, tables))}


def render(page: Page) -> str:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package, "assets") for package in _ASSETS]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"packed": _packed, "packed_chart": _packed_chart}
    environment.tests["a"] = lambda part, kind: type(part).__name__ == kind
    template = environment.get_template("page.html")
    return template.render(page=page, plotly=_packed_plotly(), max_rows=MAX_ROWS_SHOWN)


def _packed(text: str) -> str:
    """Less than half the size, and nothing in it can be taken for markup."""
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def _packed_chart(chart: Chart) -> str:
    content = {
        "layout": {"template": TEMPLATE, "height": chart.height_px, **chart.layout},
        "traces": chart.traces,
        "opening": chart.opening_view,
        "views": list(chart.views.values()),
    }
    return _packed(json.dumps(content, separators=(",", ":"), allow_nan=False))


@cache
def _packed_plotly() -> str:
    file = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
    return _packed(Path(str(file)).read_text(encoding="utf-8"))
