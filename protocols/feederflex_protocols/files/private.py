"""How files are written whole, and how a service's are read: TOML, secrets, and paths in them."""

import errno
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, BinaryIO

from pydantic import AfterValidator, Field, ValidationInfo

from feederflex_physics.errors import InputError
from feederflex_protocols.files.busy import once_free
from feederflex_protocols.files.text import parse_toml, read_text

_MAX_FILE_MB = 10


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""), path)


# A path in a TOML file. It starts from that file's own folder.
LocalPath = Annotated[Path, Field(strict=False), AfterValidator(_from_folder)]


def read_secret(path: Path) -> str:
    text = read_text(path, 1)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: others may read this secret; run chmod 600 on it")
    return text.strip()


def write_file(path: Path, content: bytes, mode: int = 0o644, durable: bool = True) -> None:
    with whole_file(path, mode, durable) as file:
        file.write(content)


@contextmanager
def whole_file(path: Path, mode: int, durable: bool = False) -> Iterator[BinaryIO]:
    """The file appears whole, is never more open than `mode`, and keeps its owner.

    If `durable`, it then outlasts a power cut.
    """
    # Parquet readers skip files whose names start with a dot.
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    if sys.platform != "win32" and os.geteuid() == 0 and path.exists():
        os.chown(draft, path.stat().st_uid, path.stat().st_gid)
    once_free(draft.replace, path)
    if durable:
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Until then, a power cut may bring back the old file of a name. Windows has no such call."""
    if sys.platform != "win32":
        with _opened(folder) as descriptor:
            try:
                os.fsync(descriptor)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # nor have some file systems
                    raise


@contextmanager
def in_turn(folder: Path) -> Iterator[None]:
    """Of two commands that each read and rewrite a file, the second would undo the first."""
    if sys.platform == "win32":
        yield
    else:
        import fcntl

        with _opened(folder) as descriptor:
            with suppress(OSError):  # a network's file system may have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def quoted(text: str) -> str:
    """As a TOML string, which is JSON's but for one control character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, _MAX_FILE_MB), path)
