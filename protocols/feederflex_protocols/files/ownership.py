"""feederflex replaces and deletes only files that it wrote, and knows them by their content.

A file's name proves nothing, since `report.html` or `compose.yaml` may as well be the user's.
"""

import json
import os
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

from feederflex_physics.errors import InputError

_HEAD_BYTES = 1 << 16
_MAX_JSON_BYTES = 200_000_000
# Whether feederflex wrote this regular file. One that cannot be read counts as a user's.
Mark = Callable[[Path], bool]


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def starts_with(heading: str) -> Mark:
    return lambda path: head_of(path).startswith(heading.encode())


def json_with(*keys: str) -> Mark:
    def mark(path: Path) -> bool:
        content = path.stat().st_size <= _MAX_JSON_BYTES and json.loads(path.read_bytes())
        return isinstance(content, dict) and content.keys() >= set(keys)

    return mark


def is_ours(path: Path, mark: Mark) -> bool:
    """A link never is, whatever it leads to."""
    try:
        return path.is_file() and not path.is_symlink() and mark(path)
    except (OSError, ValueError, RecursionError, InputError):
        return False


def require_ours(path: Path, mark: Mark) -> None:
    """It must be absent, or else written by feederflex."""
    if os.path.lexists(path) and not is_ours(path, mark):
        raise in_the_way(path)


def in_the_way(path: Path) -> InputError:
    return InputError(
        f"{path}: is in the way. It is not as feederflex writes it, so even --force does not"
        " replace it; move it, or write somewhere else"
    )


def require_writable(folders: Iterable[Path]) -> None:
    """Each must take a new file, or else the folder in which it would be made. Nothing is left."""
    for folder in dict.fromkeys(folders):
        there = next(filter(os.path.lexists, (folder, *folder.absolute().parents)))
        if not os.path.isdir(there):  # noqa: PTH112 - `Path.is_dir` raises if it may not look
            raise InputError(f"{there}: is in the way, since it is not a folder")
        # Not with `tempfile`, which on Windows takes a refusal for a name in use, and tries on.
        probe = there / f".{uuid.uuid4().hex}.draft"
        try:
            probe.touch(exist_ok=False)
            probe.unlink()
        except OSError as error:
            raise InputError(f"{there}: cannot be written to: {error.strerror}") from None
