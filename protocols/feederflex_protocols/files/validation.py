"""Collects what is wrong with one input, so that the user sees all of it at once."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from feederflex_physics.errors import InputError

MAX_SHOWN = 40
M = TypeVar("M", bound=BaseModel)


class Faults:
    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._lines: dict[str, str] = {}

    def add(self, place: str, cause: str) -> None:
        """The first cause found at a place stands for all."""
        self._lines.setdefault(place or cause, f"{place}: {cause}" if place else cause)

    def add_validation(self, error: ValidationError, prefix: str = "", joint: str = ", ") -> None:
        for detail in error.errors():
            self.add(joint.join(filter(None, [prefix, key_of(detail["loc"])])), cause_of(detail))

    def raise_any(self) -> None:
        lines = list(self._lines.values())
        if len(lines) == 1:
            raise InputError(f"{self._origin}: {lines[0]}")
        if lines:
            more = [f"and {len(lines) - MAX_SHOWN} more"] if len(lines) > MAX_SHOWN else []
            heading = f"{self._origin}: {len(lines)} faults"
            raise InputError("\n  ".join([heading, *lines[:MAX_SHOWN], *more]))


def checked_tables(
    kind: type[M], tables: Mapping[str, Any], origin: str | Path, folder: Path | None = None
) -> M:
    """The content of one file, with faults named by their keys. Its paths start from `folder`."""
    try:
        return kind.model_validate(tables, context={"folder": folder or Path()})
    except ValidationError as error:
        faults = Faults(str(origin))
        faults.add_validation(error)
        faults.raise_any()
        raise


def checked_options(kind: type[M], given: Mapping[str, Any], prefix: str = "") -> M:
    """A command's or function's options. Faults are named by flags, or by keys under `prefix`."""

    def name(key: str) -> str:
        return prefix + key if prefix else f"--{key.replace('_', '-')}"

    try:
        return kind.model_validate(given)
    except ValidationError as error:
        lines = (f"{name(key_of(each['loc']))}: {cause_of(each)}" for each in error.errors())
        raise InputError("\n".join(lines)) from None


def key_of(location: Iterable[int | str]) -> str:
    """`tariff.windows[0].hours` for pydantic's `("tariff", "windows", 0, "hours")`."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).lstrip(".")


def cause_of(detail: ErrorDetails) -> str:
    match detail["type"]:
        case "missing":
            return "missing"
        case "extra_forbidden" | "unexpected_keyword_argument":
            return "unknown key"
        case "value_error":
            return detail["msg"].removeprefix("Value error, ")
        case "model_type" | "dict_type" | "dataclass_type":
            return f"should be a table, not {detail['input']!r:.60}"
        case _:
            return f"{detail['msg'].removeprefix('Input ')}, not {detail['input']!r:.60}"
