"""The files that a script names. They are read here, and OpenDSS is given only their numbers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from feederflex_inputs.networks.feeder_model import MAX_FILE_MB
from feederflex_inputs.networks.opendss.syntax import ScriptError, Word, resolve
from feederflex_physics.arrays import Floats
from feederflex_protocols.files.text import find_path, read_text

MAX_READS = 20_000
_SPARING = 0.1  # of the limits
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}


class Files:
    """With no `script`, as for a stored one, every file is refused."""

    def __init__(self, script: Path | None) -> None:
        self.folder = script.parent if script else None
        self.read: dict[Path, None] = {script.resolve(): None} if script else {}
        self._bytes = self._reads = 0
        self._share = 1.0

    @contextmanager
    def sparing(self) -> Iterator[None]:
        """For files that may not be needed: the limits are lower meanwhile."""
        self._share = _SPARING
        try:
            yield
        finally:
            self._share = 1.0

    def find(self, name: str) -> Path:
        if self.folder is None:
            raise ScriptError("a stored script may not name a file")
        return find_path(self.folder, name)

    def admit(self, path: Path, name: str) -> Path:
        if not path.is_file():
            raise ScriptError(f"the file {name} is missing")
        size, reads = self._bytes + path.stat().st_size, self._reads + 1
        if size > self._share * MAX_FILE_MB * 1e6 or reads > self._share * MAX_READS:
            raise OverflowError(f"over the limit of {MAX_FILE_MB} MB or {MAX_READS:,} files in all")
        self._bytes, self._reads = size, reads
        self.read[path.resolve()] = None
        return path

    def rows(self, name: str) -> list[list[str]]:
        path = self.admit(self.find(name), name)
        lines = [line.strip() for line in read_text(path, MAX_FILE_MB, legacy=True).splitlines()]
        return [re.split(r"\s*,\s*|\s+", line) for line in lines if line]

    def numbers(self, kind: str, name: str, columns: range, header: bool = False) -> Floats:
        """`(rows, columns)` from a text or binary file."""
        if kind in _BINARY:
            values: Floats = np.fromfile(self.admit(self.find(name), name), _BINARY[kind]).astype(
                float
            )
            return values[: len(values) - len(values) % len(columns)].reshape(-1, len(columns))
        rows = self.rows(name)[header:]
        table = np.empty((len(rows), len(columns)))
        for number, row in enumerate(rows):
            try:
                table[number] = [float(row[column].strip('"')) for column in columns]
            except (ValueError, IndexError):
                place = f"{name}, row {number + 1 + header}"
                raise ScriptError(f"{place}: no number in column {columns.stop}") from None
        return table

    def array(self, words: list[Word]) -> Floats:
        """From a value such as `(file=day.csv, column=2, header=yes)`."""
        kind = resolve(words[0][0], ("file", *_BINARY)) if words else None
        options = {resolve(name, ("column", "header")): value for name, value in words[1:]}
        column = options.get("column", "1")
        if kind is None or not column.isdecimal() or int(column) < 1:
            raise ScriptError("an array is a list of numbers, or (file=NAME, column=N, header=yes)")
        header = options.get("header", "no").lower().startswith(("y", "t"))
        return self.numbers(kind, words[0][1], range(int(column) - 1, int(column)), header)[:, 0]
