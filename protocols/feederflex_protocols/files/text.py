"""The one place where a user's text file is found, opened and decoded."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError

_MEGABYTE = 1_000_000
# As Windows reads it: the five bytes that cp1252 lacks keep their numbers.
_CP1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def find_path(folder: Path, name: str) -> Path:
    """Names come from Windows, with its backslashes and its blindness to case."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists() and path.is_dir():
                same = (e.name for e in sorted(path.iterdir()) if e.name.lower() == part.lower())
                part = next(same, part)
            path /= part
    except OSError as error:
        raise InputError(f"{path / part}: {error.strerror}") from None
    return path


def read_text(path: Path, limit_mb: int, legacy: bool = False) -> str:
    """UTF-8, or UTF-16 where a byte-order mark says so.

    With `legacy`, other text is taken as cp1252, which also gets past comments in any code page.
    """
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
        if legacy and not wide:
            return raw.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(_CP1252)
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def parse_toml(text: str, origin: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{origin}: nested too deeply") from None
