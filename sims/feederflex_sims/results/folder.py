"""Writes a run folder. Each file appears whole or not at all, so a killed run is readable."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from feederflex_physics.errors import InputError
from feederflex_protocols.files.private import whole_file, write_file
from feederflex_sims.results.contents import OF_A_COMPARISON, OF_A_RUN, earlier_files

FORMAT = 1
_MODE = 0o666  # results are as open as the user's umask allows


class RunFolder:
    """With `force`, deletes the earlier results, `written` or `outdated`, and no other file."""

    def __init__(
        self,
        path: Path,
        force: bool,
        written: Sequence[str] = OF_A_RUN,
        outdated: Sequence[str] = OF_A_COMPARISON,
    ) -> None:
        self.path = path
        earlier = replaceable(path, force, written, outdated)
        try:
            path.mkdir(parents=True, exist_ok=True)
            delete(earlier, path)
        except OSError as error:
            raise InputError(f"{path}: cannot be used as a run folder: {error.strerror}") from None

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        write_json(self.path / name, content)

    def write_table(self, name: str, table: pa.Table) -> None:
        texts = [field.name for field in table.schema if pa.types.is_string(field.type)]
        with whole_file(self.path / name, _MODE) as file:
            pq.write_table(table, file, compression="zstd", use_dictionary=texts)

    def write_part(self, name: str, number: int, table: pa.Table) -> None:
        (self.path / name).mkdir(exist_ok=True)
        self.write_table(f"{name}/part-{number:06d}.parquet", table)


def replaceable(
    path: Path, force: bool, written: Sequence[str], outdated: Sequence[str] = ()
) -> list[Path]:
    """The files of an earlier run in `path`. Without `force` there must be none."""
    earlier = earlier_files(path, written, outdated)
    if earlier and not force:
        raise InputError(f"{path}: holds a run already; choose another folder, or use --force")
    return earlier


def delete(files: Sequence[Path], root: Path) -> None:
    """Also the folders below `root` that this leaves empty."""
    for file in files:
        file.unlink()
    for folder in sorted({file.parent for file in files} - {root}, reverse=True):
        with suppress(OSError):
            folder.rmdir()


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_text(path: Path, text: str) -> None:
    write_file(path, text.encode(), _MODE)
