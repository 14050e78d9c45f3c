"""The one place where a user's text file is opened and decoded."""

import codecs
from pathlib import Path

from feederflex_physics.errors import InputError

_MEGABYTE = 1_000_000


def read_text(path: Path, limit_mb: int) -> str:
    """UTF-8, or UTF-16 where a byte-order mark says so."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_mb * _MEGABYTE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > limit_mb * _MEGABYTE:
        raise InputError(f"{path}: larger than the limit of {limit_mb} MB")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None
