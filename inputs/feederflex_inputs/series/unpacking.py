"""The bytes of a file, whether it is plain, compressed or in an archive. Nothing is written."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import IO, cast

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.options import (
    ANY_RATIO_MB,
    MAX_DOCUMENT_MB,
    MAX_FILE_MB,
    MAX_RATIO,
    MAX_UNPACKED_MB,
    MOST_LISTED,
    Source,
)

HEAD_BYTES, TAIL_BYTES = 1 << 20, 1 << 18
ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[..., object]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_TABLES = (".csv", ".tsv", ".epw", ".xlsx", ".parquet")
_MAYBE_TABLES = (".txt", ".dat", ".xml", "")
_BROKEN = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Content:
    """`head` and `tail` are bytes from the two ends, and do not overlap."""

    source: Source
    open: Callable[[], IO[bytes]]
    size: int
    head: bytes
    tail: bytes
    packed: bool = False

    def seekable(self) -> IO[bytes]:
        if not self.packed:
            return self.open()
        require_size(self.source, self.size, MAX_DOCUMENT_MB)
        with self.open() as file:
            return io.BytesIO(file.read())


def require_size(source: Source, size: int, limit_mb: int) -> None:
    if size > limit_mb * 1_000_000:
        raise source.fault(f"larger than the limit of {limit_mb:,} MB")


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def open_content(source: Source) -> Content:
    path = source.path
    if path.exists() and not path.is_file():
        raise source.fault("not a regular file")
    size = path.stat().st_size
    require_size(source, size, MAX_FILE_MB)
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        file.seek(max(len(head), (size - TAIL_BYTES) // 4 * 4))
        plain = Content(source, lambda: path.open("rb"), size, head, file.read())
    if head.startswith(ZIP):
        return _from_archive(plain)
    for mark, opener in _STREAMS.items():
        if head.startswith(mark):
            return _measured(source, lambda: cast(IO[bytes], opener(path)))  # noqa: B023
    return plain


def require_unpackable(source: Source, size: int) -> None:
    """Measurements seldom pack to less than a twentieth, so far more than that is no data."""
    by_ratio_mb = max(ANY_RATIO_MB, MAX_RATIO * source.path.stat().st_size // 1_000_000)
    if size > 1_000_000 * (limit_mb := min(MAX_UNPACKED_MB, by_ratio_mb)):
        raise source.fault(
            f"unpacks to more than the limit of {limit_mb:,} MB for a file of its size; as a plain"
            f" CSV file it may have {MAX_FILE_MB:,} MB"
        )


def _measured(source: Source, opener: Callable[[], IO[bytes]]) -> Content:
    """The size that a packed file declares may be false, so its bytes are counted."""
    try:
        with opener() as file:
            head, tail = file.read(HEAD_BYTES), b""
            size = len(head)
            # What is no table is refused from its head, whatever follows.
            tabular = b"\n" in head or b"\r" in head or head.lstrip().startswith((b"<", b"P"))
            while tabular and (block := file.read(16 * HEAD_BYTES)):
                require_unpackable(source, size := size + len(block))
                tail = (tail + block[-TAIL_BYTES:])[-TAIL_BYTES:]
    except _BROKEN as error:
        raise source.fault(f"cannot be unpacked, being damaged or cut short: {error}") from None
    if not tabular and size == HEAD_BYTES:
        raise source.fault("holds no table: the first megabyte unpacked has no line break")
    return Content(source, opener, size, head, tail, packed=True)


def _from_archive(plain: Content) -> Content:
    source = plain.source
    try:
        with zipfile.ZipFile(source.path) as archive:
            if is_workbook(archive):
                return plain
            member, sheet = _member(source, archive.infolist())
    except (*_BROKEN, NotImplementedError):
        raise source.fault("not a readable xlsx workbook or zip archive") from None
    if member.flag_bits & 1:
        raise source.fault(f"{member.filename} is encrypted; unpack it first")
    require_unpackable(source, member.file_size)

    def opener() -> IO[bytes]:
        try:
            with zipfile.ZipFile(source.path) as archive:  # The member keeps the file open.
                return archive.open(member)
        except NotImplementedError:
            cause = f"{member.filename} is packed by a method that is not read; unpack it first"
            raise source.fault(cause) from None

    options = source.options.model_copy(update={"sheet": sheet})
    return _measured(replace(source, options=options, member=member.filename), opener)


def _member(source: Source, members: list[zipfile.ZipInfo]) -> tuple[zipfile.ZipInfo, str | None]:
    """The file to read, and the sheet within it. `sheet` names them as `book.xlsx/2024`."""
    paths = {m: PurePosixPath(m.filename) for m in members if not m.is_dir()}
    if any(path.name == "mimetype" for path in paths.values()):
        raise source.fault("an OpenDocument file, which is not read; save it as CSV or xlsx")
    files = [
        m for m, p in paths.items() if not p.name.startswith(".") and "__MACOSX" not in p.parts
    ]
    tables = [m for m in files if paths[m].suffix.lower() in _TABLES]
    tables = tables or [m for m in files if paths[m].suffix.lower() in _MAYBE_TABLES] or files
    sheet = source.options.sheet
    for member in files if sheet else ():
        for name in (member.filename, paths[member].name):
            if f"{sheet}/".startswith(f"{name}/"):
                return member, str(sheet)[len(name) + 1 :] or None
    if len(tables) != 1 or (sheet and paths[tables[0]].suffix.lower() != ".xlsx"):
        names = listed((member.filename for member in tables), MOST_LISTED)
        choice = f"choose one of its files with {source.option('sheet')}: {names}"
        raise source.fault(choice if tables else "the archive is empty")
    if others := [member.filename for member in files if member is not tables[0]]:
        source.note(f"read {tables[0].filename} in the archive, and not {listed(others)}")
    return tables[0], sheet
