"""Things that are chosen by name, and that an installed package can add to: modes and devices."""

import re
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import TypeVar

from feederflex_physics.errors import InputError

T = TypeVar("T")


class Registry(dict[str, T]):
    """A package lists, under the entry points `feederflex.<noun>s`, modules that register
    entries when imported. Looking up a built-in name imports none of them.
    """

    def __init__(self, noun: str, built_in: Mapping[str, T]) -> None:
        super().__init__(built_in)
        self.built_in = frozenset(built_in)
        self._noun, self._loaded = noun, False

    def register(self, name: str, entry: T) -> None:
        """Registering the same entry again is harmless, since each worker process does."""
        if not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,39}", name):  # it may also name a folder
            raise InputError(
                f"{name!r}: a {self._noun}'s name is up to 40 of a-z, 0-9, '-' and '_'"
            )
        if self.setdefault(name, entry) != entry:
            raise InputError(f"{name!r} is already the name of another {self._noun}")

    def with_installed(self) -> dict[str, T]:
        if not self._loaded:
            for entry in entry_points(group=f"feederflex.{self._noun}s"):
                entry.load()
            self._loaded = True
        return self

    def look_up(self, name: str) -> T | None:
        return self.get(name) or self.with_installed().get(name)

    def find(self, name: str) -> T:
        if (entry := self.look_up(name)) is None:
            raise InputError(f"{name!r} is not a {self._noun}; choose from {', '.join(self)}")
        return entry
