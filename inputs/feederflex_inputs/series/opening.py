"""Opens a file as text, whatever its encoding. A workbook's sheet is opened as CSV."""

import codecs
import csv
import io
import re
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any, TextIO

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.calendar_text import DATED
from feederflex_inputs.series.options import MAX_DOCUMENT_MB, Source
from feederflex_inputs.series.unpacking import (
    HEAD_BYTES,
    TAIL_BYTES,
    ZIP,
    Content,
    is_workbook,
    require_size,
)
from feederflex_physics.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What else people have of their data, by how it begins
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\x1f\x8b": "a compressed file within another",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\x89HDF": "HDF5 or NetCDF",
    b"SQLite": "a database",
}


@dataclass(frozen=True)
class Text:
    """`head` and `tail` are whole lines from the two ends. `sheet` is a workbook's content."""

    content: Content
    size: int
    head: str
    tail: str
    encoding: str = "utf-8"
    mark_bytes: int = 0
    sheet: str | None = None

    @property
    def source(self) -> Source:
        return self.content.source

    def open(self) -> TextIO:
        if self.sheet is not None:
            return io.StringIO(self.sheet)
        file = self.content.open()
        file.read(self.mark_bytes)
        return io.TextIOWrapper(file, self.encoding)

    def whole(self) -> str:
        require_size(self.source, self.size, MAX_DOCUMENT_MB)
        with self.open() as file:
            return file.read()


def open_text(content: Content) -> Text:
    source, head, tail = content.source, content.head, content.tail
    if head.startswith(ZIP):
        sheet = _sheet(content)
        first, last = sheet[:HEAD_BYTES].rpartition("\n")[0], sheet[-TAIL_BYTES:]
        return Text(content, len(sheet), first, last.partition("\n")[2], sheet=sheet)
    encoding, mark_bytes = _encoding(source, head, tail)
    first, last = (
        part.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
        for part in (head[mark_bytes:], tail)
    )
    what = next((what for mark, what in _NOT_READ.items() if head.startswith(mark)), "")
    what = "a tar archive" if head[257:262] == b"ustar" else what
    if what or "\0" in first:
        cause = "neither text nor an xlsx workbook" + f", but {what}" * bool(what)
        raise source.fault(f"{cause}; save its table as CSV, xlsx or Parquet")
    if re.match(r'\s*(\[\s*)*\{\s*"', first):
        raise source.fault("JSON, which is not read; export the data as CSV")
    if tail:
        first = first.rpartition("\n")[0] or first
    return Text(content, content.size, first, last.partition("\n")[2], encoding, mark_bytes)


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


def _sheet(content: Content) -> str:
    import openpyxl

    source, out = content.source, io.StringIO()
    try:
        with content.seekable() as file, warnings.catch_warnings(action="ignore"):
            archive = zipfile.ZipFile(file)
            if not is_workbook(archive):
                raise source.fault("an archive within another; unpack the outer one first")
            require_size(source, sum(i.file_size for i in archive.infolist()), MAX_DOCUMENT_MB)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            rows = _chosen(source, book.worksheets).iter_rows(values_only=True)
            csv.writer(out, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        LookupError,
        SyntaxError,
        TypeError,
        ValueError,
    ):
        raise source.fault("not a readable xlsx workbook") from None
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
        names = ", ".join(f"{source.member}/{sheet.title}".lstrip("/") for sheet in sheets)
        raise source.fault(f"choose one of the sheets with {source.option('sheet')}: {names}")
    if len(sheets) > 1:
        others = listed(sheet.title for sheet in sheets if sheet is not found[0])
        source.note(f"read the sheet {found[0].title}, and not {others}")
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
