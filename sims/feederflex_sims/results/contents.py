"""The files that each command puts in its folder, and the mark by which each is known again.

A mark must hold for every version that wrote the file, so it asks only for what never changes.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from feederflex_physics.errors import InputError
from feederflex_protocols.files.ownership import (
    Mark,
    head_of,
    in_the_way,
    is_ours,
    json_with,
    require_ours,
    require_writable,
    starts_with,
)

MODEL = "feeder-model.json"
COMPARISON, PERIODS = "compare.json", "periods.parquet"
REPORT, REPORT_TABLES = "report.html", "report.tables"
SIZED_HEADING = "# The batteries that `feederflex size` chose."
# Every table that a report has, or ever had.
TABLE_NAMES = (
    *("assumptions", "audit", "by-bus", "by-capacity", "comparison", "controllers", "converters"),
    *("costs", "episodes", "event-counts", "homes", "loading", "messages", "options", "schedule"),
    *("learned", "orders", "periods", "sizes", "suspects", "taps", "unreachable", "warnings"),
)

_DATASETS = "households.parquet", "feeder.parquet", "events.parquet"
# They are deleted in this order, so a record comes after the files that it vouches for.
OF_A_REPORT = REPORT_TABLES, REPORT
OF_A_RUN = *_DATASETS, "homes.parquet", PERIODS, "summary.json", MODEL, "run.json"
OF_A_COMPARISON = *OF_A_REPORT, COMPARISON
OF_A_SWEEP = "sweep.csv", "sweep.parquet", "sweep.points", "sweep.json"
OF_A_SIZING = *OF_A_REPORT, "sized.toml", "sizing.json", "checkpoint.json"
OF_A_FLATTENING = *OF_A_REPORT, "flatten.json"


def _beside(record: str, mark: Mark) -> Mark:
    """For a file that a user could well have saved from feederflex's output."""
    return lambda path: mark(path) and _is_there(path.with_name(record))


def _is_there(path: Path) -> bool:
    return is_ours(path, _FILES[path.name])


def _has_column(name: str) -> Mark:
    def mark(path: Path) -> bool:
        try:
            return name in pq.read_schema(path).names
        except pa.ArrowException:
            return False

    return mark


def _is_model(path: Path) -> bool:
    opening = rb'\{"kind": "(pandapower|opendss)"|\{"format": \d+, "island"'
    return bool(re.match(opening, head_of(path)))


def _is_report(path: Path) -> bool:
    head = head_of(path)
    return " · feederflex</title>".encode() in head and b'class="brand">feederflex<' in head


_FILES: Mapping[str, Mark] = {
    "run.json": json_with("format", "version", "finished", "planned_steps"),
    "summary.json": _beside("run.json", json_with("scenario", "mode", "uses_future")),
    "homes.parquet": _beside("run.json", _has_column("message_bytes")),
    PERIODS: _beside("run.json", _has_column("within_limits")),
    MODEL: _is_model,
    COMPARISON: json_with("format", "modes", "yardstick"),
    REPORT: _is_report,
    "sweep.json": json_with("format", "keys", "points"),
    "sweep.csv": _beside("sweep.json", lambda path: b",failure" in head_of(path).split(b"\n")[0]),
    "sweep.parquet": _beside("sweep.json", _has_column("failure")),
    "checkpoint.json": json_with("format", "problem", "iterations"),
    "sizing.json": json_with("format", "no_storage", "by_cost"),
    "sized.toml": starts_with(SIZED_HEADING),
    "flatten.json": json_with("format", "options", "critical_capacity_kwh"),
}
# The names of the files in each folder, and the records of which one must stand beside it.
_FOLDERS: Mapping[str, tuple[str, Sequence[str]]] = {
    **dict.fromkeys(_DATASETS, (r"part-\d{6,}\.parquet", ["run.json"])),
    "sweep.points": (r"[0-9a-f]{24}\.json", ["sweep.json"]),
    REPORT_TABLES: (
        rf"({'|'.join(TABLE_NAMES)})\.csv",
        [REPORT, "run.json", COMPARISON, "sizing.json", "flatten.json"],
    ),
}


def earlier_files(folder: Path, written: Sequence[str], outdated: Sequence[str] = ()) -> list[Path]:
    """What feederflex wrote under these names. It changes nothing.

    Raises `InputError` if `written` cannot be written: for a user's file, or a read-only folder.
    """
    names = dict.fromkeys((*written, *outdated))
    try:
        found = [file for name in names for file in _ours(folder / name, name in written)]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    needed = (folder / name for name in written if name in _FOLDERS)
    require_writable([*([folder] if written else []), *needed, *(file.parent for file in found)])
    return found


def _ours(path: Path, written: bool) -> Iterator[Path]:
    if path.name in _FILES:
        if written:
            require_ours(path, _FILES[path.name])
        yield from filter(_is_there, [path])
    elif path.is_dir() and not path.is_symlink():
        pattern, records = _FOLDERS[path.name]
        vouched = any(_is_there(path.with_name(record)) for record in records)
        for file in sorted(path.iterdir()):
            named = re.fullmatch(rf"{pattern}|\.{pattern}\.draft", file.name)
            # A reader takes every other file for a part of the table too.
            read = path.name in _DATASETS and not file.name.startswith((".", "_"))
            if named and is_ours(file, lambda _: vouched):
                yield file
            elif written and (named or read):
                raise in_the_way(file)
    elif written and os.path.lexists(path):
        raise in_the_way(path)
