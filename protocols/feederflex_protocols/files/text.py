"""The one place where a user's text file is found, opened and decoded."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError

_MEGABYTE = 1_000_000
# As Windows reads it: the five bytes that cp1252 lacks keep their numbers.
_CP1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
# Far more than any key has. tomllib's time and memory grow with the square of a key's parts.
MAX_DEPTH = 32
# Each matches even if it is never closed, so that no text is gone over twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")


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
    if line := deep_key_line(text):
        raise InputError(f"{origin}, line {line}: a key has more than {MAX_DEPTH} dotted parts")
    try:
        tables = tomllib.loads(text)
    except ValueError as error:  # a number of thousands of digits is no `TOMLDecodeError`
        raise InputError(f"{origin}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{origin}: nested too deeply") from None
    level: list[Any] = [tables]
    for _ in range(MAX_DEPTH + 1):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise InputError(f"{origin}: nested too deeply")
    return tables


def deep_key_line(text: str) -> int | None:
    """The line of the first key or table header with too many parts, without parsing the TOML."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    deep = _DEEP_KEY.search(bare)
    return bare.count("\n", 0, deep.start()) + 1 if deep else None
