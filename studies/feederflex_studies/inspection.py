"""What the reader understood of a file of time series."""

from pathlib import Path
from typing import Any

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.meanings import role_of
from feederflex_inputs.series.model import Series
from feederflex_inputs.series.options import ReadOptions
from feederflex_inputs.series.reader import read_series
from feederflex_protocols.files.validation import checked_options


def inspect_file(path: Path, **given: Any) -> dict[str, Any]:
    file = read_series(path, checked_options(ReadOptions, given))
    notes = list(file.notes)
    if unclear := [s.name for s in file.series if s.kind == "power" and not role_of(s.name)]:
        notes.append(f"not said to be load, PV or a flow through the meter: {listed(unclear)}")
    return {"series": [_described(series) for series in file.series], "notes": notes}


def _described(series: Series) -> dict[str, Any]:
    if series.kind == "price":
        total = {"mean_price": float(np.nanmean(series.values))}
    else:
        total = {"energy_kwh": series.energy_kwh}
    return {
        "name": series.name,
        "kind": series.kind,
        "start": series.clock.at(series.start_s).isoformat(),
        "end": series.clock.at(series.end_s).isoformat(),
        "step_minutes": series.step_s / 60,
        "gaps": series.gaps,
        **total,
        "lowest": float(np.nanmin(series.values)),
        "highest": float(np.nanmax(series.values)),
        "notes": list(series.notes),
    }
