"""Reads a scenario's TOML, and applies overrides to it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_protocols.files.ownership import require_ours
from feederflex_protocols.files.text import MAX_DEPTH, deep_key_line, parse_toml, read_text

MAX_FILE_MB = 2
_STARTER_MARK = "Any key can be changed for one run with `--set key=value`."
_BUNDLED = files("feederflex_sims.scenario") / "bundled"
_QUOTED_PATH = re.compile(r'(\b(?:source|homes_table|ageing|model)\s*=\s*")([^"\n]*)')
_MEANT_ESCAPE = re.compile(r"\\(?:\\|u[0-9a-fA-F]{4})")


@dataclass(frozen=True)
class Document:
    """A scenario before it is checked. Its relative paths start from `folder`.

    `is_empty` says that the file itself sets no key.
    """

    name: str
    origin: str
    folder: Path
    tables: dict[str, Any]
    is_empty: bool = False

    @property
    def is_island(self) -> bool:
        return "island" in self.tables


def bundled_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _BUNDLED.iterdir())


def bundled_text(name: str) -> str:
    if name not in bundled_names():
        raise InputError(
            f"{name}: not a bundled scenario; choose from {', '.join(bundled_names())}"
        )
    return (_BUNDLED / f"{name}.toml").read_text(encoding="utf-8")


def write_scenario(path: Path, text: str, force: bool) -> None:
    require_ours(path, _is_starter)
    try:
        with path.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists already; --force replaces it") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _is_starter(path: Path) -> bool:
    """It opens with the comment that `init` gave it, however it was edited and saved since."""
    opening = read_text(path, MAX_FILE_MB, legacy=True).splitlines()[:3]
    bundled = (bundled_text(name).splitlines()[:3] for name in bundled_names())
    return any(_STARTER_MARK in line for line in opening) or opening in bundled


def read_document(source: str | Path, overrides: Mapping[str, Any]) -> Document:
    """`source` is a bundled name or a file, and `overrides` maps dotted keys to values."""
    path = Path(source)
    if isinstance(source, str) and source in bundled_names():
        text, folder = bundled_text(source), Path()
    elif path.is_dir():
        raise InputError(
            f"{source}: is a folder, not a scenario; for a feeder, run"
            f" feederflex init FILE --feeder {source}"
        )
    elif path.suffix or path.exists():
        text, folder = read_text(path, MAX_FILE_MB, legacy=True), path.parent
    else:
        raise InputError(f"{source}: not a file, nor one of: {', '.join(bundled_names())}")
    tables = parse_tables(text, str(source))
    is_empty = not tables
    for key, value in overrides.items():
        _put(tables, key, deepcopy(value))
    return Document(path.stem, str(source), folder, tables, is_empty)


def parse_tables(text: str, origin: str) -> dict[str, Any]:
    r"""TOML, but for one thing: in a path, `data\new.csv` holds no line break."""

    def as_written(path: re.Match[str]) -> str:
        if "\\" not in _MEANT_ESCAPE.sub("", path[2]):
            return path[0]
        return path[1] + path[2].replace("\\", "\\\\")

    return parse_toml(_QUOTED_PATH.sub(as_written, text), origin)


def parse_assignment(text: str) -> tuple[str, Any]:
    """`key=value` from the command line. The value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: should be key=value, such as pv.peak_kw=5")
    if value.lstrip().startswith(("{", "[")):
        _require_shallow(value, text)
    try:
        return key.strip(), parse_toml(f"value = {value}", "--set")["value"]
    except InputError:
        return key.strip(), value.strip()


def _require_shallow(toml: str, shown: str) -> None:
    if deep_key_line(toml):
        raise InputError(f"{shown[:40]}...: a key has more than {MAX_DEPTH} dotted parts")


def _put(tables: dict[str, Any], key: str, value: Any) -> None:
    _require_shallow(key, key)
    path: Any = None
    with suppress(InputError):
        path = parse_toml(f"{key} = 0", key)
    if not path:
        raise InputError(f"{key!r} is not a key such as pv.peak_kw")
    while True:
        name, path = next(iter(path.items()))
        if not isinstance(path, dict):
            tables[name] = value
            return
        tables = tables.setdefault(name, {})
        if not isinstance(tables, dict):
            raise InputError(f"{key}: {name} is not a table; set it as a whole")
