"""What varies over a PyPSA network's snapshots, as the shapes of a pandapower network."""

import csv
import io
from datetime import datetime, time
from functools import cached_property
from pathlib import Path

import numpy as np

from feederflex_inputs.networks.feeder_model import MAX_FILE_MB
from feederflex_inputs.networks.pandapower.net import PROFILE_STEP_S
from feederflex_inputs.networks.pypsa.tables import Folder
from feederflex_physics.arrays import Floats
from feederflex_physics.errors import InputError
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import DAY_S
from feederflex_protocols.files.text import read_text


def _rows(path: Path) -> list[list[str]]:
    try:
        return [row for row in csv.reader(io.StringIO(read_text(path, MAX_FILE_MB))) if row] or [[]]
    except csv.Error as error:
        raise InputError(f"{path}: not readable as CSV: {error}") from None


class Snapshots:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._labels: list[str] = []

    def varying(self, table: str) -> dict[str, Floats]:
        """The columns of a file such as `loads-p_set.csv`, by component."""
        if (path := self._folder.take(table)) is None:
            return {}
        names, *rows = _rows(path)
        values = np.empty((len(rows), max(0, len(names) - 1)))
        for k, row in enumerate(rows):
            try:
                values[k] = np.array(row[1:], dtype=float) if len(row) == len(names) else np.nan
            except ValueError:
                values[k] = np.nan
            if not np.isfinite(values[k]).all():
                raise InputError(f"{path}, line {k + 2}: it needs a number under each name")
        self._labels = self._labels or [row[0] for row in rows]
        if len(rows) != len(self._labels):
            raise InputError(f"{path}: {len(rows)} rows for {len(self._labels)} snapshots")
        return dict(zip(names[1:], values.T, strict=True)) if rows else {}

    def shape(self, values: Floats) -> list[float] | None:
        """In quarter hours, or None if the snapshots cannot be a shape."""
        if self._step_s is None:
            return None
        edges_s = np.arange(0, self._step_s * len(values) + 1, PROFILE_STEP_S)
        return list(Profile(0, self._step_s, values).means(edges_s).tolist())

    @cached_property
    def _step_s(self) -> float | None:
        """A shape runs from midnight for whole days, or for a year from 1 January."""
        labels = self._labels
        if path := self._folder.take("snapshots"):
            names, *rows = _rows(path)
            column = next((names.index(n) for n in ("snapshot", "timestep") if n in names), 0)
            if labels[0].isdigit():  # Newer files number the snapshots.
                labels = ["".join(row[column : column + 1]) for row in rows]
        try:
            times = [datetime.fromisoformat(label).replace(tzinfo=None) for label in labels]
        except ValueError:
            times = []
        steps_s = {step.total_seconds() for step in np.diff(np.array(times, object))}
        if len(steps_s) == 1 and len(times) == len(self._labels) and times[0].time() == time():
            days = len(times) * (step_s := float(steps_s.pop())) / DAY_S
            yearly = days >= 365 and times[0].timetuple().tm_yday == 1
            if days % 1 == 0 and (0 < days < 365 or yearly) and step_s <= DAY_S:
                return step_s
        self._folder.notes.append(
            "the snapshots are not even steps over whole days from midnight, so they give no"
            " shapes; a load is its mean over them"
        )
        return None
