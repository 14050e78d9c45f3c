"""Reads an ageing map from CSV: one of the bundled ones, or a user's own."""

import csv
import math
from pathlib import Path

import numpy as np

from feederflex_physics.ageing import AgeingMap
from feederflex_physics.errors import InputError

BUNDLED_MAPS = ("lfp", "nmc", "lco")
COLUMNS = ("c_rate", "soc", "fade_per_hour")
_RANGES = ((-100.0, 100.0), (0.0, 1.0), (0.0, 1.0))
# Room for a grid of 101 by 101, which is finer than any ageing test.
MAX_POINTS = 12_000
MAX_FILE_BYTES = 1_000_000
_FAULTS_SHOWN = 10


def load_ageing_map(name_or_path: str | Path) -> AgeingMap:
    """A bundled map by its name, or a CSV file with the columns `c_rate,soc,fade_per_hour`."""
    if isinstance(name_or_path, str) and name_or_path.lower() in BUNDLED_MAPS:
        path = Path(__file__).with_name("ageing_maps") / f"{name_or_path.lower()}.csv"
    else:
        path = Path(name_or_path)
    fades = _read_points(path)
    c_rates, socs = (sorted({point[axis] for point in fades}) for axis in (0, 1))
    if missing := len(c_rates) * len(socs) - len(fades):
        c_rate, soc = next((c, s) for c in c_rates for s in socs if (c, s) not in fades)
        raise InputError(
            f"{path}: the grid of {len(c_rates)} C-rates by {len(socs)} states of charge lacks "
            f"{missing} of its points, the first at c_rate {c_rate}, soc {soc}"
        )
    grid = np.array([[fades[c_rate, soc] for soc in socs] for c_rate in c_rates])
    try:
        return AgeingMap(np.array(c_rates), np.array(socs), grid)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Line numbers and fields, without comments and blank lines."""
    try:
        if not path.is_file():
            names = ", ".join(BUNDLED_MAPS)
            raise InputError(f"{path}: neither a file nor a bundled ageing map ({names})")
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: an ageing map may have at most {MAX_FILE_BYTES:,} bytes")

    rows = []
    for number, line in enumerate(content.removeprefix(b"\xef\xbb\xbf").splitlines(), start=1):
        try:
            fields = [field.strip() for field in next(csv.reader([line.split(b"#")[0].decode()]))]
        except UnicodeDecodeError:
            raise InputError(f"{path}, line {number}: not UTF-8 text") from None
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        if any(fields):
            rows.append((number, fields))
    return rows


def _read_points(path: Path) -> dict[tuple[float, float], float]:
    rows = _read_rows(path)
    if not rows:
        raise InputError(f"{path}: empty; expected the header {','.join(COLUMNS)}")
    number, header = rows.pop(0)
    if any(header.count(column) != 1 for column in COLUMNS):
        raise InputError(
            f"{path}, line {number}: the header must name each of {','.join(COLUMNS)} once, "
            f"separated by commas, but is {','.join(header)[:80]!r}"
        )
    if not 0 < len(rows) <= MAX_POINTS:
        raise InputError(f"{path}: has {len(rows):,} rows of data; expected 1 to {MAX_POINTS:,}")

    fades: dict[tuple[float, float], float] = {}
    first_line: dict[tuple[float, float], int] = {}
    faults = []
    for number, fields in rows:
        if causes := _faults_in_row(header, fields):
            faults += [f"{path}, line {number}: {cause}" for cause in causes]
            continue
        c_rate, soc, fade = (float(fields[header.index(column)]) for column in COLUMNS)
        if (first := first_line.setdefault((c_rate, soc), number)) != number:
            faults.append(f"{path}, line {number}: repeats the c_rate and soc of line {first}")
        fades[c_rate, soc] = fade
    if len(faults) > _FAULTS_SHOWN:
        faults[_FAULTS_SHOWN:] = [f"and {len(faults) - _FAULTS_SHOWN} more"]
    if faults:
        raise InputError("\n".join(faults))
    return fades


def _faults_in_row(header: list[str], fields: list[str]) -> list[str]:
    if len(fields) != len(header):
        return [f"has {len(fields)} fields, but the header has {len(header)}"]
    causes = []
    for column, (lowest, highest) in zip(COLUMNS, _RANGES, strict=True):
        text = fields[header.index(column)]
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not lowest <= value <= highest:
            causes.append(
                f"{column} must be a number from {lowest:g} to {highest:g}, not {text[:40]!r}"
            )
    return causes
