"""Opens a file as text, whatever its encoding. A workbook's sheet is opened as CSV."""

import codecs
import csv
import io
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any, TextIO

from feederflex_inputs.series.calendar_text import DATED
from feederflex_inputs.series.options import MAX_DOCUMENT_MB, MAX_FILE_MB, Source
from feederflex_physics.errors import InputError

SAMPLE_BYTES = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class Text:
    """`head` and `tail` are whole lines from the two ends. `sheet` is a workbook's content."""

    source: Source
    size: int
    head: str
    tail: str
    encoding: str = "utf-8"
    mark_bytes: int = 0
    sheet: str | None = None

    def open(self) -> TextIO:
        if self.sheet is not None:
            return io.StringIO(self.sheet)
        file = self.source.path.open("rb")
        file.seek(self.mark_bytes)
        return io.TextIOWrapper(file, self.encoding)

    def whole(self) -> str:
        _require_size(self.source, self.size, MAX_DOCUMENT_MB)
        with self.open() as file:
            return file.read()


def open_text(source: Source) -> Text:
    if source.path.exists() and not source.path.is_file():
        raise source.fault("not a regular file")
    size = source.path.stat().st_size
    _require_size(source, size, MAX_FILE_MB)
    with source.path.open("rb") as file:
        head = file.read(4 * SAMPLE_BYTES)
        file.seek(max(len(head), (size - SAMPLE_BYTES) // 4 * 4))
        tail = file.read()
    if head.startswith(b"PK\x03\x04"):
        sheet = _sheet(source)
        first, last = sheet[: 4 * SAMPLE_BYTES].rpartition("\n")[0], sheet[-SAMPLE_BYTES:]
        return Text(source, len(sheet), first, last.partition("\n")[2], sheet=sheet)
    encoding, mark_bytes = _encoding(source, head, tail)
    first, last = (
        part.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
        for part in (head[mark_bytes:], tail)
    )
    if "\0" in first:
        raise source.fault("neither text nor an xlsx workbook; save it as CSV or xlsx")
    if tail:
        first = first.rpartition("\n")[0] or first
    return Text(source, size, first, last.partition("\n")[2], encoding, mark_bytes)


def _require_size(source: Source, size: int, limit_mb: int) -> None:
    if size > limit_mb * 1_000_000:
        raise source.fault(f"larger than the limit of {limit_mb:,} MB")


def _encoding(source: Source, head: bytes, tail: bytes) -> tuple[str, int]:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, len(mark)
    if source.options.encoding:
        return source.options.encoding, 0
    for name, zeros in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[:200:2])):
        if zeros.count(0) > 0.8 * len(zeros):
            return name, 0
    try:
        for part in (head, tail.partition(b"\n")[2]):
            codecs.getincrementaldecoder("utf-8")().decode(part)
    except UnicodeDecodeError:
        # Digits and separators are the same in every code page, so only names are at stake.
        source.note(
            f"not UTF-8, so read as cp1252; if names look wrong, give {source.option('encoding')}"
        )
        return "cp1252", 0
    return "utf-8", 0


def _sheet(source: Source) -> str:
    import openpyxl

    out = io.StringIO()
    try:
        with zipfile.ZipFile(source.path) as archive:
            _require_size(source, sum(i.file_size for i in archive.infolist()), MAX_DOCUMENT_MB)
        with source.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            rows = _chosen(source, book.worksheets).iter_rows(values_only=True)
            csv.writer(out, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, TypeError, ValueError):
        raise source.fault("not a readable xlsx workbook; unpack it if it is an archive") from None
    return out.getvalue()


def _chosen(source: Source, sheets: list[Any]) -> Any:
    def is_dated(sheet: Any) -> bool:
        rows = islice(sheet.iter_rows(values_only=True), 200)
        return sum(any(DATED.match(_cell(value)) for value in row) for row in rows) > 1

    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs store a wrong size, which would cut the data.
    if source.options.sheet is not None:
        found = [sheet for sheet in sheets if sheet.title == source.options.sheet]
    else:
        found = sheets if len(sheets) == 1 else [sheet for sheet in sheets if is_dated(sheet)]
    if len(found) != 1:
        names = ", ".join(sheet.title for sheet in sheets)
        raise source.fault(f"choose one of the sheets with {source.option('sheet')}: {names}")
    if len(sheets) > 1:
        source.note(f"read the sheet {found[0].title}")
    return found[0]


def _cell(value: object) -> str:
    """Spreadsheets hold times as fractions of a day, so they are rounded to the second."""
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, datetime) and value.year <= 1900:
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value).replace("\n", " ")
