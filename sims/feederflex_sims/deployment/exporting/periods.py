"""Says of each step what was in force, and keeps the totals of each period and condition.

A period lasts while the street, the mode and the limits stay the same. A condition is a mode, set
apart where it was only in shadow, or under an emergency limit, since neither shows what it does.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from feederflex_coordinator.runtime.history import Period
from feederflex_coordinator.state.direction import PAUSED
from feederflex_sims.deployment.exporting.homes import Measured
from feederflex_sims.deployment.exporting.source import Stretch
from feederflex_sims.deployment.exporting.totals import Columns, FeederTotals


class Span(NamedTuple):
    """What a period is known by. It is `assumed` if the log does not say."""

    stretch_s: float
    mode: str
    assumed: bool
    export_limit_kw: float | None
    import_limit_kw: float | None


class Periods:
    def __init__(self) -> None:
        self.whole = FeederTotals()
        self.conditions: dict[str, FeederTotals] = defaultdict(FeederTotals)
        self._spans: list[Span] = []
        self._rows: list[dict[str, Any]] = []
        self._totals: list[FeederTotals] = []

    def label(self, stretch: Stretch, block: Measured) -> dict[str, NDArray[Any]]:
        """Columns of the feeder's table. A step belongs to what was in force at its middle."""
        middles_s, street = (block.edges_s[:-1] + block.edges_s[1:]) / 2, stretch.street
        at = np.searchsorted([start_s for start_s, _ in stretch.periods], middles_s, "right") - 1
        mode, condition = np.empty((2, len(at)), object)
        number, shadow, other = np.zeros((3, len(at)), int)
        for k in np.unique(at).tolist():
            steps = np.flatnonzero(at == k)
            period = stretch.periods[k][1] if k >= 0 else Period("", street.mode)
            limits = period.export_limit_kw, period.import_limit_kw
            span = Span(stretch.start_s, period.mode or PAUSED, k < 0, *limits)
            number[steps] = self._extend(span, stretch, *block.edges_s[[steps[0], steps[-1] + 1]])
            heard = block.heard[steps]
            shadow[steps] = heard[:, np.isin(block.names, period.shadow)].sum(axis=1)
            other[steps] = heard[:, np.isin(block.names, period.other_mode)].sum(axis=1)
            mode[steps] = span.mode
            condition[steps] = span.mode + _qualifier(span, period)
        return {
            "period": number,
            "mode": mode,
            "condition": condition,
            "homes_in_shadow": shadow,
            "homes_in_other_mode": other,
        }

    def add(self, stretch: Stretch, rows: Columns) -> None:
        def add_to(totals: FeederTotals, steps: NDArray[np.bool_] | slice) -> None:
            own = {name: values[steps] for name, values in rows.items()}
            totals.add_steps(own, stretch.street.step_s, stretch.street.limits_pu)

        add_to(self.whole, slice(None))
        for condition in dict.fromkeys(rows["condition"]):
            add_to(self.conditions[condition], rows["condition"] == condition)
        for number in np.unique(rows["period"]).tolist():
            add_to(self._totals[number], rows["period"] == number)

    @property
    def modes(self) -> list[str]:
        return list(dict.fromkeys(span.mode for span in self._spans))

    def table(self) -> pa.Table:
        rows = [row | own.figures() for row, own in zip(self._rows, self._totals, strict=True)]
        kinds: Mapping[str, pa.DataType] = {
            **dict.fromkeys(("start", "end"), pa.timestamp("us", tz="UTC")),
            **dict.fromkeys(("assumed", "within_limits"), pa.bool_()),
            **{"period": pa.int64(), "mode": pa.string(), "households": pa.list_(pa.string())},
        }
        schema = pa.schema((name, kinds.get(name, pa.float64())) for name in rows[0])
        return pa.Table.from_pylist(rows, schema)

    def _extend(self, span: Span, stretch: Stretch, start_s: float, end_s: float) -> int:
        """Returns the number of the period that now ends at `end_s`."""
        if [span] != self._spans[-1:]:
            street = stretch.street
            about = {name: value for name, value in span._asdict().items() if name != "stretch_s"}
            times = {"period": len(self._spans), "start": round(start_s * 1e6), "end": 0}
            limits = dict(zip(("limit_min_pu", "limit_max_pu"), street.limits_pu, strict=True))
            self._rows.append(times | about | limits | {"households": list(street.phases)})
            self._spans.append(span)
            self._totals.append(FeederTotals())
        self._rows[-1]["end"] = round(end_s * 1e6)
        return len(self._spans) - 1


def _qualifier(span: Span, period: Period) -> str:
    if span.assumed:
        return ", assumed"
    if period.mode and period.only_shadow:
        return ", in shadow"
    return "" if (span.export_limit_kw, span.import_limit_kw) == (None, None) else ", limited"
