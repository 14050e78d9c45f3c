"""Counts and lists of names, as messages and reports word them."""

from collections.abc import Iterable

_MOST_NAMES = 8


def counted(count: int, noun: str) -> str:
    """`1 step`, `1,440 steps`"""
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("ch") else "s")


def listed(names: Iterable[str], most: int = _MOST_NAMES) -> str:
    """`a, b, c`, and of a long list only the first few."""
    every = list(names)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more


def in_prose(names: Iterable[str]) -> str:
    """`a, b and c`"""
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last
