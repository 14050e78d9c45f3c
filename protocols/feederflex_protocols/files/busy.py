"""On Windows a file cannot be replaced while it is read, nor read while it is replaced."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

_PATIENCE_S = 2.0
T = TypeVar("T")


def once_free(action: Callable[[Path], T], path: Path) -> T:
    """`action(path)`, tried again for a while if it is refused."""
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return action(path)
        time.sleep(0.01)
    return action(path)
