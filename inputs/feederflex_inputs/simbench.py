"""The bundled SimBench year. See `data/README.md` for its credit and licence."""

import hashlib
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files

import numpy as np
import pyarrow.parquet as pq

from feederflex_physics.arrays import Floats
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import DAY_S, HOUR_S

_FILE = files("feederflex_inputs") / "data" / "simbench_2016.parquet"
STEP_S = 900
UTC_OFFSET_S = HOUR_S  # of the standard time in which it was recorded
_YEAR = 2016
_START_S = datetime(_YEAR - 1, 12, 31, 23, tzinfo=UTC).timestamp()
_WEEK_S = 7 * DAY_S


def sha256() -> str:
    return hashlib.sha256(_FILE.read_bytes()).hexdigest()


@cache
def _year(name: str) -> Floats:
    with _FILE.open("rb") as file:
        return np.asarray(pq.ParquetFile(file).read(columns=[name])[name].to_numpy())


def load_profile(
    name: str, annual_kwh: float, weeks_ahead: int, start_s: float, end_s: float
) -> Profile:
    shape = _year(name)
    return _cut(shape * annual_kwh / (shape.sum() * STEP_S / HOUR_S), weeks_ahead, start_s, end_s)


def pv_profile(name: str, peak_kw: float, start_s: float, end_s: float) -> Profile:
    shape = _year(name)
    return _cut(shape * peak_kw / shape.max(), 0, start_s, end_s)


def clear_sky_profile(name: str, peak_kw: float, start_s: float, end_s: float) -> Profile:
    """The highest that `pv_profile` gives at each time of day, within a week either way."""
    shape = _year(name)
    nearby = [np.roll(shape, days * DAY_S // STEP_S) for days in range(-7, 8)]
    return _cut(np.max(nearby, axis=0) * peak_kw / shape.max(), 0, start_s, end_s)


def _cut(year: Floats, weeks_ahead: int, start_s: float, end_s: float) -> Profile:
    """The span, and the day before it for the homes' meter history.

    The year wraps round. Other years move by whole weeks, which keeps season and weekday.
    """
    start = datetime.fromtimestamp(start_s, UTC)
    weeks = weeks_ahead - round((start_s - start.replace(year=_YEAR).timestamp()) / _WEEK_S)
    first, last = int((start_s - DAY_S - _START_S) // STEP_S), -int((_START_S - end_s) // STEP_S)
    rows = np.arange(first, last) + weeks * _WEEK_S // STEP_S
    return Profile(_START_S + first * STEP_S, STEP_S, year.take(rows, mode="wrap"))
