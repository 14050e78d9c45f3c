"""Updates a config that a user may have edited: a three-way merge of top-level keys and tables.

A key or table changes only if `deploy` now makes it differently, and the user has left it alone.
Everything else stays as it was typed, comments too.
"""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

_TABLE = re.compile(r"""\s*\[+\s*["']?([\w-]+)""")
_KEY = re.compile(r"""\s*["']?([\w-]+)["']?\s*[.=]""")
# Release 0.1.0 wrote these from its options each time.
_FROM_OPTIONS = "speed", "listen", "sunspec_port", "coordinator", "policy", "strategy"


class Merged(NamedTuple):
    """`withheld` names the keys and tables that `deploy` would have changed, but for an edit."""

    text: str
    withheld: list[str]


class _Part(NamedTuple):
    """`name` is empty for the comments that stand between keys."""

    name: str
    is_table: bool
    text: str


def merged(earlier: str | None, found: str, wanted: str) -> Merged:
    """`earlier` is what `deploy` made last time, if that is known. All three are valid TOML."""
    now, new = tomllib.loads(found), tomllib.loads(wanted)
    old = _probably_made(now, new) if earlier is None else tomllib.loads(earlier)
    due = [key for key in old | new if new.get(key) not in (old.get(key), now.get(key))]
    free = [key for key in due if now.get(key) == old.get(key)]
    if not free:
        return Merged(found, due)
    parts = [part for part in _parts(found) if part.name not in free]
    parts += [part for part in _parts(wanted) if part.name in free]
    text = "".join(part.text for part in sorted(parts, key=lambda part: part.is_table))
    meant = {key: value for key, value in now.items() if key not in free}
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(text) == meant | {key: new[key] for key in free if key in new}:
            return Merged(text, [key for key in due if key not in free])
    return Merged(found, due)


def _probably_made(now: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    made = {key: now[key] for key in ("format", "role", *_FROM_OPTIONS) if key in now}
    if "clock" in new:
        made["clock"] = "simulated"
    device = now.get("device")
    if isinstance(device, dict) and _is_simulated(device):
        made["device"] = device
    return made


def _is_simulated(device: dict[str, Any]) -> bool:
    plant = device.get("plant")
    return device.get("kind") == "plant" or (
        isinstance(plant, dict) and plant.get("use") == "clock"
    )


def _parts(text: str) -> Iterator[_Part]:
    """One for each line."""
    name, is_table = "", False
    for line in text.removesuffix("\n").split("\n"):
        if table := _TABLE.match(line):
            name, is_table = table[1], True
        elif not is_table and (key := _KEY.match(line)):
            name = key[1]
        is_comment = line.lstrip().startswith("#")
        yield _Part("" if is_comment else name, is_table, line + "\n")
