"""Each home's true load and PV, and the prices: bundled, from the feeder's file, or recorded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple, TypeVar

import numpy as np

from feederflex_inputs import simbench
from feederflex_inputs.minute_detail import LONGEST_S, SHORTEST_S, Appliances, Clouds
from feederflex_inputs.networks.home_data import HomeData, Shape
from feederflex_inputs.series.model import STANDBY_KW
from feederflex_inputs.series.options import MAX_INTERVALS
from feederflex_physics.errors import InputError
from feederflex_physics.profile import Profile
from feederflex_physics.tariff import Tariff, TariffWindow
from feederflex_physics.wall_clock import (
    DAY_S,
    HOUR_S,
    WEEKDAYS,
    Window,
    instant_s,
    local_seconds,
    minute_of_day,
)
from feederflex_sims.scenario.checking import Checked
from feederflex_sims.scenario.columns import Assigned, assign_columns, price_column
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.recorded import HISTORY_S, LOOKAHEAD_S, RecordedSeries, Span
from feederflex_sims.scenario.schema import LoadTable, PriceTable, PvTable, SeriesTable

# Homes that share a bundled profile read it whole weeks apart, starting this many weeks early.
_FIRST_WEEK = -5
RATED_W_PER_M2 = 1000  # the standard test condition, at which panels give their peak
NIGHT_W_PER_M2 = 50  # what a pyranometer may read in the dark
_YEAR_HOURS = 8760
T = TypeVar("T", bound=SeriesTable)


class HomeProfiles(NamedTuple):
    """Without `load_kvar`, the load keeps its power factor. `peak_kw` sizes the inverter.

    `registered_kw` is the mean load that an operator would have on file.
    """

    load_kw: Profile
    load_kvar: Profile | None
    pv_kw: Profile
    peak_kw: float
    registered_kw: float
    load_detail: Appliances | None
    pv_detail: Clouds | None


def home_profiles(checked: Checked, span: Span, notes: Notes) -> list[HomeProfiles]:
    """Homes that follow one curve share its values, and differ only in their scale."""
    data = checked.model.homes()
    homes = dict(zip(data, checked.homes, strict=True))
    sources = _Sources(span, notes, len(checked.scenario.load.profiles))

    def recorded(key: str, tables: Mapping[str, T]) -> tuple[RecordedSeries, dict[str, Assigned]]:
        reading = {name: table for name, table in tables.items() if table.names_a_file}
        files = RecordedSeries(key, reading.values(), checked.files, span, notes)
        return files, assign_columns(files, reading, list(homes))

    load_files, loads = recorded("load", {n: h.load for n, h in homes.items() if data[n].has_load})
    pv_files, pvs = recorded("pv", {name: home.pv for name, home in homes.items() if home.pv})
    profiles = []
    for position, (name, home) in enumerate(homes.items()):
        load_kvar: Profile | None
        if name in loads:
            load_kw, load_kvar = _recorded_load(load_files, home.load, loads[name]), None
        else:
            load_kw, load_kvar = sources.load(name, position, home.load, data[name])
        if home.pv and name in pvs:
            pv_kw, peak_kw = _recorded_pv(pv_files, home.pv, pvs[name])
        else:
            pv_kw, peak_kw = sources.pv(name, home.pv, data[name])
        pv_scale = home.pv.scale if home.pv else 1.0
        load_kw, pv_kw = load_kw.scaled(home.load.scale), pv_kw.scaled(pv_scale)
        seed, peak_kw = checked.scenario.seed, peak_kw * pv_scale
        draws = data[name].has_load and (name in loads or data[name].load_kw >= 0)
        appliances = draws and _takes_detail("load", home.load, load_kw, name, notes)
        clouds = _takes_detail("pv", home.pv, pv_kw, name, notes)
        clear = sources.clear_skies.get(name)
        profiles.append(
            HomeProfiles(
                load_kw,
                load_kvar and load_kvar.scaled(home.load.scale),
                pv_kw,
                peak_kw,
                _registered_kw(home.load, load_kw, span) if data[name].has_load else 0.0,
                Appliances(load_kw, seed, name) if appliances else None,
                Clouds(pv_kw, seed, name, peak_kw, clear and clear.scaled(peak_kw))
                if clouds
                else None,
            )
        )
    return profiles


def _takes_detail(
    key: str, table: LoadTable | PvTable | None, profile: Profile, name: str, notes: Notes
) -> bool:
    if not (table and table.minute_detail):
        return False
    if not (fits := SHORTEST_S <= profile.step_s <= LONGEST_S):
        span = f"{SHORTEST_S // 60} to {LONGEST_S // 60} minutes"
        notes.add(f"{key}.minute_detail has no effect, since it needs intervals of {span}", name)
    return fits


def _registered_kw(table: LoadTable, load_kw: Profile, span: Span) -> float:
    """From a rounded annual energy: the scenario's, or else that of the day before the trial."""
    annual_kwh = table.annual_kwh * table.scale
    if table.source != "bundled":
        annual_kwh = _YEAR_HOURS * load_kw.means(span.start_s - np.array([HISTORY_S, 0.0]))[0]
    return round(float(annual_kwh), -2) / _YEAR_HOURS


def scenario_tariff(checked: Checked, span: Span, notes: Notes) -> Tariff:
    table = checked.scenario.tariff
    windows = tuple(
        TariffWindow(
            Window.parse(each.hours, tuple(map(WEEKDAYS.index, each.days or WEEKDAYS))),
            each.buy_price,
            each.sell_price,
        )
        for each in table.windows
    )

    ends_s: list[float] = []

    def recorded(side: str, prices: PriceTable | None) -> Profile | None:
        if prices is None:
            return None
        files = RecordedSeries(f"tariff.{side}", [prices], checked.files, span, notes)
        profile = files.profile(prices, column := price_column(files, prices))
        if prices.first_day is None:
            ends_s.append(column.end_s)
        if any(getattr(window, f"{side}_price") is not None for window in windows):
            files.note(prices, "within tariff.windows, their price holds instead")
        return replace(profile, values=profile.values * prices.scale + prices.surcharge)

    profiles = recorded("buy", table.buy), recorded("sell", table.sell)
    if table.published_at and not any(profiles):
        notes.add("tariff.published_at does nothing without tariff.buy or tariff.sell")
    known = (
        minute_of_day(table.published_at) if table.published_at else None,
        min(ends_s, default=None),
    )
    return Tariff(table.buy_price, table.sell_price, span.timezone, windows, *profiles, *known)


def _recorded_load(files: RecordedSeries, table: LoadTable, column: Assigned) -> Profile:
    if "annual_kwh" in table.model_fields_set:
        files.note(table, "load.annual_kwh is for the bundled profiles; load.scale scales a file")
    return files.profile(table, column.series, -STANDBY_KW)


def _recorded_pv(files: RecordedSeries, table: PvTable, column: Assigned) -> tuple[Profile, float]:
    """The output, and the array's peak."""
    series = column.series
    if series.kind == "irradiance":
        irradiance = files.profile(table, series, -NIGHT_W_PER_M2)
        return irradiance.scaled(table.peak_kw / RATED_W_PER_M2), table.peak_kw
    highest_kw = max(0.0, float(np.nanmax(series.values)))
    output = files.profile(table, series, -max(STANDBY_KW, 0.01 * highest_kw))
    sized = "peak_kw" in table.model_fields_set
    if column.by_name or not (sized or table.source_peak_kw):
        return output, max(highest_kw, table.peak_kw * sized)
    if not table.source_peak_kw:
        text = "scaled so that its highest value is pv.peak_kw; see pv.source_peak_kw"
        files.note(table, text, series.name)
    return output.scaled(table.peak_kw / (table.source_peak_kw or highest_kw or 1)), table.peak_kw


class _Sources:
    """The bundled profiles and the feeder's own shapes. `cycle` is how many of the former."""

    def __init__(self, span: Span, notes: Notes, cycle: int) -> None:
        self._span, self._notes, self._cycle = span, notes, cycle
        self._repeated: dict[int, Profile] = {}
        # For a peak of 1 kW, by the name of each home that has the bundled sun and minute detail.
        self.clear_skies: dict[str, Profile] = {}
        self._skies: dict[str, Profile] = {}
        self._suns: dict[tuple[str, float], Profile] = {}
        # The bundled sun must stand highest at noon in any zone.
        self._ahead_s = span.standard_offset.total_seconds() - simbench.UTC_OFFSET_S
        self._bundled_s = span.start_s + self._ahead_s, span.end_s + LOOKAHEAD_S + self._ahead_s

    def load(
        self, name: str, position: int, table: LoadTable, data: HomeData
    ) -> tuple[Profile, Profile | None]:
        if not data.has_load:
            return self._constant(0.0), None
        if table.source == "bundled":
            shape = table.profiles[position % len(table.profiles)]
            weeks = position // self._cycle + _FIRST_WEEK
            bundled = simbench.load_profile(shape, table.annual_kwh, weeks, *self._bundled_s)
            return self._in_zone(bundled), None
        kw, kvar = data.load_kw_shape, data.load_kvar_shape
        if kw is None:
            self._notes.add("load: the feeder has no load shape, so its one value is held", name)
        return (
            self._shaped(kw) if kw else self._constant(data.load_kw),
            self._shaped(kvar) if kvar else self._constant(data.load_kvar),
        )

    def pv(self, name: str, table: PvTable | None, data: HomeData) -> tuple[Profile, float]:
        table = table or PvTable(peak_kw=0)
        if table.source == "feeder":
            shapes = [each.power_kw for each in data.pv if each.power_kw]
            rated_kw = sum(each.peak_kw for each in data.pv if each.power_kw)
            if rated_kw:
                total = _summed([self._shaped(shape) for shape in shapes])
                return total.scaled(table.peak_kw / rated_kw), table.peak_kw
            self._notes.add("pv: the feeder has no PV shape, so the bundled one is used", name)
        if table.minute_detail:
            if table.profile not in self._skies:
                clear = simbench.clear_sky_profile(table.profile, 1, *self._bundled_s)
                self._skies[table.profile] = self._in_zone(clear)
            self.clear_skies[name] = self._skies[table.profile]
        key = table.profile, table.peak_kw
        if key not in self._suns:
            self._suns[key] = self._in_zone(simbench.pv_profile(*key, *self._bundled_s))
        return self._suns[key], table.peak_kw

    def _in_zone(self, bundled: Profile) -> Profile:
        return replace(bundled, start_s=bundled.start_s - self._ahead_s)

    def _constant(self, value: float) -> Profile:
        span = self._span
        hours = int(np.ceil((span.end_s - span.start_s + HISTORY_S + LOOKAHEAD_S) / HOUR_S))
        return Profile(span.start_s - HISTORY_S, HOUR_S, np.ones(hours), value)

    def _shaped(self, shape: Shape) -> Profile:
        if id(shape.factors) not in self._repeated:
            self._repeated[id(shape.factors)] = _repeated(shape, self._span)
        return self._repeated[id(shape.factors)].scaled(shape.scale)


def _repeated(shape: Shape, span: Span) -> Profile:
    """A year runs on from 1 January. Anything shorter begins on the first day, by the clock."""
    step_s, day = shape.step_s, span.local_start.date()
    yearly = step_s * len(shape.factors) >= 365 * DAY_S
    if not yearly and step_s == int(step_s):
        step_s = math.gcd(int(step_s), HOUR_S)  # so that its edges can move with the clocks
    origin_s = instant_s(date(day.year, 1, 1) if yearly else day, 0, span.timezone)
    first = int((span.start_s - HISTORY_S - origin_s) // step_s)
    last = int((span.end_s + LOOKAHEAD_S - origin_s) // step_s) + 1
    if last - first > MAX_INTERVALS:
        raise InputError(
            f"feeder.source: a shape in steps of {step_s:g} s would have {last - first:,} values"
            f" over this trial, and the limit is {MAX_INTERVALS:,}"
        )
    rows = np.arange(first, last)
    if not yearly:
        wall_s = local_seconds(origin_s + step_s * np.r_[0, rows + 0.5], span.timezone)
        rows = ((wall_s[1:] - wall_s[0]) // shape.step_s).astype(int)
    return Profile(origin_s + step_s * first, step_s, shape.factors.take(rows, mode="wrap"))


def _summed(profiles: Sequence[Profile]) -> Profile:
    """At the finest of their steps, over the time that all cover."""
    if len(profiles) == 1:
        return profiles[0]
    step_s = min(each.step_s for each in profiles)
    start_s, end_s = max(p.start_s for p in profiles), min(p.end_s for p in profiles)
    edges_s = start_s + step_s * np.arange((end_s - start_s) // step_s + 1)
    return Profile(start_s, step_s, np.sum([each.means(edges_s) for each in profiles], axis=0))
