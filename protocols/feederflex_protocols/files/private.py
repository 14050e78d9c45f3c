"""How files are written whole, and how a service's are read: TOML, secrets, and paths in them."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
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


def write_file(path: Path, content: bytes, mode: int = 0o644) -> None:
    with whole_file(path, mode) as file:
        file.write(content)


@contextmanager
def whole_file(path: Path, mode: int) -> Iterator[BinaryIO]:
    """The file appears whole, is never more open than `mode`, and keeps its owner."""
    # Parquet readers skip files whose names start with a dot.
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        yield file
    if sys.platform != "win32" and os.geteuid() == 0 and path.exists():
        os.chown(draft, path.stat().st_uid, path.stat().st_gid)
    once_free(draft.replace, path)


def quoted(text: str) -> str:
    """As a TOML string, which is JSON's but for one control character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, _MAX_FILE_MB), path)
