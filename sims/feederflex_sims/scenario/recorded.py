"""A scenario's files of time series: each is read once, and fitted to the time of the trial."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.model import LARGEST_VALUE, Clock, Series, SeriesFile
from feederflex_inputs.series.options import ReadOptions
from feederflex_inputs.series.reader import read_series
from feederflex_inputs.series.typical import in_years_of
from feederflex_physics.errors import InputError
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import DAY_S
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.schema import SeriesTable, SupplyTable

# Profiles reach back for the meters' history, and past the end for the last plan of the trial.
HISTORY_S = DAY_S
LOOKAHEAD_S = 2 * DAY_S
# A counter's readings give one interval fewer than there are, and PVGIS begins at ten past.
_SHORT_BY_S = 900
# The days of a typical year begin in standard time or UTC, and so not with a summer's day.
_TYPICAL_SHORT_BY_S = 7200


@dataclass(frozen=True)
class Span:
    """Only where homes plan `day_ahead` does it matter what stands in for the days around it."""

    start_s: float
    end_s: float
    timezone: str
    day_ahead: bool = True

    @property
    def local_start(self) -> datetime:
        return self.local_time(self.start_s)

    def local_time(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, ZoneInfo(self.timezone))

    @property
    def standard_offset(self) -> timedelta:
        start = self.local_start
        return (start.utcoffset() or timedelta()) - (start.dst() or timedelta())


class RecordedSeries:
    """The files of one scenario table, `key`. `tables` is that table as each home has it."""

    def __init__(
        self,
        key: str,
        tables: Iterable[SeriesTable],
        files: Mapping[str, Path],
        span: Span,
        notes: Notes,
    ) -> None:
        self.key, self._files, self._span, self._notes = key, files, span, notes
        self._tables = list(tables)
        self._read: dict[tuple[str, ReadOptions], SeriesFile] = {}
        self._fitted: dict[tuple[tuple[str, ReadOptions], str, date | None], Profile] = {}

    def fault(self, table: SeriesTable, cause: str) -> InputError:
        return InputError(f"{self._files[table.source]}: {cause}")

    def note(self, table: SeriesTable, text: str, about: str = "") -> None:
        self._notes.add(f"{self.key}: {table.source}: {text}", about)

    def series(self, table: SeriesTable) -> Sequence[Series]:
        """Those that `columns` names, in its order, or else all."""
        every = self.all_series(table)
        if not table.columns:
            return every
        by_name: dict[str, list[Series]] = defaultdict(list)
        for series in every:
            for alias in series.aliases:
                by_name[alias.casefold()].append(series)
        by_name |= {series.name.casefold(): [series] for series in every}
        if absent := [name for name in table.columns if name.strip().casefold() not in by_name]:
            cause = f"no values for {listed(absent)}; the file has {listed(s.name for s in every)}"
            if absent[0] in self.unitless(table):
                cause = f"no unit is stated for {absent[0]}; give {self.key}.unit"
            raise self.fault(table, f"{self.key}.columns: {cause}")
        return [each for name in table.columns for each in by_name[name.strip().casefold()]]

    def all_series(self, table: SeriesTable) -> tuple[Series, ...]:
        """What any home needs of the file."""
        reading = _reading(table)
        if reading not in self._read:
            wanted = [each.needed_columns for each in self._tables if _reading(each) == reading]
            columns = [name for each in wanted for name in each] if all(wanted) else None
            options = reading[1].model_copy(update={"columns": columns})
            path, voltage = self._files[table.source], isinstance(table, SupplyTable)
            file = read_series(path, options, self.key, self._span.timezone, voltage, True)
            for note in file.notes:
                self.note(table, note)
            self._read[reading] = file
            if columns is None:
                self._notes.account(table.source, (s.name for s in file.series), used=False)
        return self._read[reading].series

    def unitless(self, table: SeriesTable) -> tuple[str, ...]:
        """The columns that were skipped for want of a unit."""
        return self._read[_reading(table)].unitless

    def count_as_used(self, table: SeriesTable, every: Iterable[Series]) -> None:
        self._notes.account(table.source, (series.name for series in every), used=True)

    def profile(self, table: SeriesTable, series: Series, lowest: float = -np.inf) -> Profile:
        """Unscaled, and shared by all that ask. Values from `lowest` up to zero become zero."""
        key = _reading(table), series.name, table.first_day
        if key not in self._fitted:
            series.require_read()
            self.count_as_used(table, [series])
            for note in series.notes:
                self.note(table, note, series.name)
            profile = self._fit(table, series)
            values = profile.values
            if (huge := np.abs(values).max()) > LARGEST_VALUE:
                raise self.fault(table, f"{series.name}: {huge:g} is not a plausible value")
            if values.min() < lowest:
                raise self.fault(
                    table,
                    f"{series.name} falls to {values.min():g}, but load and PV are both positive;"
                    " the net flow at a meter is neither",
                )
            if np.isfinite(lowest) and values.min() < 0:
                self.note(table, "slightly negative values were taken as zero", series.name)
                values.clip(min=0, out=values)
            self._fitted[key] = profile
        return self._fitted[key]

    def _fit(self, table: SeriesTable, series: Series) -> Profile:
        """History and look-ahead that the file lacks are borrowed from whole days that it has."""
        span, step_s = self._span, series.step_s
        clock = _clock_of(series, table, span)
        shift_s = _shift_s(span, table.first_day, clock)
        start_s, end_s = span.start_s + shift_s, span.end_s + shift_s
        if series.typical:
            series = in_years_of(series, start_s - HISTORY_S - step_s, end_s + LOOKAHEAD_S + step_s)
        short_s = max(series.start_s - start_s, end_s - series.end_s)
        if short_s > (_TYPICAL_SHORT_BY_S if series.typical else min(step_s, _SHORT_BY_S)):
            raise self.fault(table, self._not_covered(series, clock, start_s, end_s))
        if short_s > 0:
            text = f"falls {short_s / 60:g} min short of the trial, filled from another day"
            self.note(table, text, series.name)
        series.profile(start_s, end_s)  # refuses a long gap
        from_s = max([series.start_s, *(g.end_s for g in series.long_gaps if g.end_s <= start_s)])
        to_s = min([series.end_s, *(g.start_s for g in series.long_gaps if g.start_s >= end_s)])
        first, last = (round((each - series.start_s) / step_s) for each in (from_s, to_s))
        rows = np.arange(
            (start_s - HISTORY_S - series.start_s) // step_s,
            np.ceil((end_s + LOOKAHEAD_S - series.start_s) / step_s),
            dtype=int,
        )
        opening_s = series.start_s + step_s * float(rows[0]) - shift_s
        day = max(1, round(DAY_S / step_s))
        if (early := rows < first).any():
            # As its own history, the first day would be forecast without error.
            days = 2 if rows[early].max() + 2 * day < last else 1
            rows[early] += days * day
            stand_in = "second day" if days == 2 else "first day, which persistence then foresees"
            if series.kind != "price" and span.day_ahead:
                self.note(table, f"lacks the day before the start; the history is the {stand_in}")
                self._notes.history_is_future |= days == 1
        if (late := rows >= last).any():
            rows[late] = last - day + (rows[late] - last) % day
            if span.day_ahead:
                self.note(table, "plans that look past the end of its data see its last day again")
        return Profile(opening_s, step_s, series.values[rows.clip(first, last - 1)])

    def _not_covered(self, series: Series, clock: Clock, start_s: float, end_s: float) -> str:
        def text(*instants_s: float) -> str:
            return " to ".join(f"{clock.at(each):%Y-%m-%d %H:%M}" for each in instants_s)

        return (
            f"{series.name} covers {text(series.start_s, series.end_s)}, but the trial needs"
            f" {text(start_s, end_s)} ({clock.zone or 'as written'}); change time.start,"
            f" time.day_start or time.days, or choose the file's day with {self.key}.first_day"
        )


def _reading(table: SeriesTable) -> tuple[str, ReadOptions]:
    """What decides how a file is read, apart from which columns."""
    options = {name: getattr(table, name) for name in ReadOptions.model_fields if name != "columns"}
    return table.source, ReadOptions.model_construct(**options)


def _clock_of(series: Series, table: SeriesTable, span: Span) -> Clock:
    """The clock by which `first_day` is read: the file's, if it comes from another zone.

    UTC, or the scenario's standard time all year, is only the way in which a file was stored.
    """
    offset = series.clock.at(series.start_s).utcoffset()
    region = isinstance(series.clock.zone, ZoneInfo) and "/" in series.clock.zone.key
    if table.first_day and (region or offset not in (timedelta(), span.standard_offset)):
        return series.clock
    return Clock(ZoneInfo(span.timezone))


def _shift_s(span: Span, first_day: date | None, clock: Clock) -> float:
    """From the trial's start to the same time of day on `first_day`."""
    if first_day is None:
        return 0.0
    wall_s = time_s = datetime.combine(first_day, span.local_start.time(), UTC).timestamp()
    for _ in range(2):  # The first offset may be from the other side of a change of the clocks.
        time_s = wall_s - (clock.at(time_s).utcoffset() or timedelta()).total_seconds()
    return time_s - span.start_s
