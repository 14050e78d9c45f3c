"""Writes a run folder. Each file appears whole or not at all, so a killed run is readable."""

import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from feederflex_physics.errors import InputError

FORMAT = 1
_CONTENTS = (
    "run.json",
    "summary.json",
    "households.parquet",
    "feeder.parquet",
    "events.parquet",
    "homes.parquet",
)


class RunFolder:
    """With `force`, replaces the files of an earlier run. It never touches any other file."""

    def __init__(self, path: Path, force: bool) -> None:
        self.path = path
        earlier = [path / name for name in _CONTENTS if (path / name).exists()]
        if earlier and not force:
            raise InputError(f"{path}: holds a run already; choose another folder, or use --force")
        try:
            path.mkdir(parents=True, exist_ok=True)
            for item in earlier:
                if item.is_dir() and not item.is_symlink():
                    shutil.rmtree(item)
                else:
                    item.unlink()
        except OSError as error:
            raise InputError(f"{path}: cannot be used as a run folder: {error.strerror}") from None

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        text = json.dumps(content, indent=2, allow_nan=False) + "\n"
        write_whole(self.path / name, lambda path: path.write_text(text, encoding="utf-8"))

    def write_table(self, name: str, table: pa.Table) -> None:
        write_whole(self.path / name, lambda path: _write_parquet(table, path))

    def write_part(self, name: str, number: int, table: pa.Table) -> None:
        (self.path / name).mkdir(exist_ok=True)
        self.write_table(f"{name}/part-{number:06d}.parquet", table)


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    # Parquet readers skip files whose names start with a dot.
    draft = path.with_name(f".{path.name}.draft")
    write(draft)
    draft.replace(path)


def _write_parquet(table: pa.Table, path: Path) -> None:
    text_columns = [field.name for field in table.schema if pa.types.is_string(field.type)]
    pq.write_table(table, path, compression="zstd", use_dictionary=text_columns)
