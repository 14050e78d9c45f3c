"""Writes a run folder. Each file appears whole or not at all, so a killed run is readable."""

import json
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from feederflex_physics.errors import InputError
from feederflex_protocols.files.busy import once_free

FORMAT = 1
MODEL = "feeder-model.json"
COMPARISON = "compare.json"
REPORT = "report.html"
REPORT_TABLES = "report.tables"
_CONTENTS = (
    "run.json",
    "summary.json",
    "households.parquet",
    "feeder.parquet",
    "events.parquet",
    "homes.parquet",
    MODEL,
    COMPARISON,
    REPORT,
    REPORT_TABLES,
)


class RunFolder:
    """With `force`, replaces the files of an earlier run. It never touches any other file."""

    def __init__(self, path: Path, force: bool, contents: Sequence[str] = _CONTENTS) -> None:
        self.path = path
        earlier = replaceable(path, force, contents)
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
        write_json(self.path / name, content)

    def write_table(self, name: str, table: pa.Table) -> None:
        write_whole(self.path / name, lambda path: _write_parquet(table, path))

    def write_part(self, name: str, number: int, table: pa.Table) -> None:
        (self.path / name).mkdir(exist_ok=True)
        self.write_table(f"{name}/part-{number:06d}.parquet", table)


def replaceable(path: Path, force: bool, contents: Sequence[str] = _CONTENTS) -> list[Path]:
    """The files of an earlier run in `path`. Without `force` there must be none."""
    earlier = [path / name for name in contents if (path / name).exists()]
    if earlier and not force:
        raise InputError(f"{path}: holds a run already; choose another folder, or use --force")
    return earlier


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_text(path: Path, text: str) -> None:
    write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8", newline=""))


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    # Parquet readers skip files whose names start with a dot.
    draft = path.with_name(f".{path.name}.draft")
    write(draft)
    once_free(draft.replace, path)


def _write_parquet(table: pa.Table, path: Path) -> None:
    text_columns = [field.name for field in table.schema if pa.types.is_string(field.type)]
    pq.write_table(table, path, compression="zstd", use_dictionary=text_columns)
