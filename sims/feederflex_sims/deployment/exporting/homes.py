"""A run of steps, as the homes and the head meter measured it. NaN is what nobody measured.

A step of a home takes two readings: load and PV from the one at its start, and what was metered
from the one at its end. If a clock was set back, the later of two readings counts.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.state.plausibility import Plausibility
from feederflex_coordinator.state.roster import roster_of
from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.network import PHASES
from feederflex_physics.tariff import bill, traded_kwh
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.messages import HEAD_METER, Reading
from feederflex_sims.deployment.exporting.source import LoggedStreet

_SCALARS: tuple[str, ...] = "has_prices", "buy_price", "sell_price"
_SCALARS += "load_kw", "load_kvar", "pv_kw", "soc", "battery_kw", "fallback", "bridged"
# No home that the street does not have is believed beyond this.
_MOST_KVA = 1000.0
Phases = tuple[int, ...]


@dataclass(frozen=True)
class Measured:
    """`names` are the street's homes, and then any others that sent readings.

    Arrays are `(steps, homes)`, or `(steps, homes, 3)` by phase. `estimated` is where an agent
    bridged its meter: it has powers there, and no voltage. `head_*` are `(steps, 3)`.
    """

    edges_s: Floats
    names: list[str]
    heard: Booleans
    estimated: Booleans
    fallback: Booleans
    connected: Booleans
    power_kva: Complexes
    voltage_pu: Floats
    columns: dict[str, Floats]
    head_kva: Complexes
    head_pu: Floats

    @property
    def measured(self) -> Booleans:
        return self.heard & ~self.estimated


class HomeReader:
    """`elsewhere` has the phases of homes from outside this street's file. `guessed` gathers the
    homes whose phases are not known from anywhere.
    """

    def __init__(self, street: LoggedStreet, elsewhere: Mapping[str, Phases]) -> None:
        head = {HEAD_METER: street.feeder.network.head_phases} if street.feeder else {}
        self._street, self._elsewhere = street, {**elsewhere, **head}
        self._most_kva = Plausibility(roster_of(street.feeder)).most_kva if street.feeder else {}
        self.guessed: set[str] = set()

    def measure(
        self, edges_s: Floats, readings: Iterable[tuple[str, Reading]], prices: Floats
    ) -> Measured:
        """`prices` are `(2, steps)`, for buying and for selling, where a reading gives none."""
        names, values = self._gathered(edges_s, readings)
        head, values = values[1:, 0], values[:, 1:]
        start, end = (
            dict(zip(_SCALARS, np.moveaxis(each[..., 9:], -1, 0), strict=True))
            for each in (values[:-1], values[1:])
        )
        voltage_pu, kw, kvar = np.split(values[1:, :, :9], 3, axis=-1)
        connected = ~np.isnan(kw)
        most_kva = np.array([self._most_kva.get(name, _MOST_KVA) for name in names])
        inside = np.abs([start["load_kw"], start["pv_kw"], end["battery_kw"]]).max(axis=0)
        wild = ((np.abs(kw) >= most_kva[:, None]) | (np.abs(kvar) >= most_kva[:, None])).any(-1)
        heard = (inside < most_kva * connected.sum(axis=-1)) & ~wild  # which NaN fails
        estimated = heard & (end["bridged"] == 1)
        power_kva = np.where(heard[..., None], np.nan_to_num(kw + 1j * kvar), np.nan * (1 + 1j))
        voltage_pu = np.where((heard & ~estimated)[..., None], voltage_pu, np.nan)
        columns = self._columns(names, start, end, power_kva, connected, prices)
        columns = {name: np.where(heard, each, np.nan) for name, each in columns.items()}
        for pattern, each in ("grid_{}_kw", power_kva.real), ("grid_{}_kvar", power_kva.imag):
            columns |= {pattern.format(phase): each[..., k] for k, phase in enumerate(PHASES)}
        columns |= {f"voltage_{phase}_pu": voltage_pu[..., k] for k, phase in enumerate(PHASES)}
        bridged, head = head[:, -1], np.nan_to_num(head)  # a phase that it lacks carries nothing
        possible = np.abs(head[:, 3:9]).max(axis=1) < self._most_kva.get(HEAD_METER, math.inf)
        head = np.where(((bridged == 0) & possible)[:, None], head, np.nan)
        return Measured(
            *(edges_s, names, heard, estimated, end["fallback"] == 1, connected),
            *(power_kva, voltage_pu, columns, head[:, 3:6] + 1j * head[:, 6:9], head[:, :3]),
        )

    def _gathered(
        self, edges_s: Floats, readings: Iterable[tuple[str, Reading]]
    ) -> tuple[list[str], Floats]:
        """`(edges, 1 + homes, values)`, with the head meter first. Voltage, power and reactive
        power come on three phases each, and then the `_SCALARS`.
        """
        places = {name: k for k, name in enumerate([HEAD_METER, *self._street.phases])}
        alike: dict[tuple[str, int], list[tuple[float, ...]]] = {}
        for name, r in readings:
            own = r.load_kw, r.load_kvar, r.pv_kw, r.soc, r.battery_kw, r.fallback, r.bridged
            priced = bool(r.prices), *(math.nan if p is None else p for p in r.prices or (0, 0))
            row = r.voltage_pu + r.grid_kw + r.grid_kvar + priced + own + (r.time_s,)
            alike.setdefault((name, len(r.grid_kw)), []).append(row)
        for name, _ in alike:
            places.setdefault(name, len(places))
        values = np.full((len(edges_s), len(places), 9 + len(_SCALARS)), np.nan)
        for (name, count), rows in alike.items():
            phases, table = self._phases(name, count), np.array(rows)
            columns = [3 * k + p for k in range(3) for p in phases] + [*range(9, values.shape[-1])]
            at = ((table[:, -1] - edges_s[0]) // self._street.step_s).astype(int)
            values[at[:, None], places[name], columns] = table[:, :-1]
        return list(places)[1:], values

    def _phases(self, name: str, count: int) -> Phases:
        for known in self._street.phases.get(name), self._elsewhere.get(name), (0, 1, 2):
            if known and len(known) == count:
                return known
        self.guessed.add(name)
        return tuple(range(count))

    def _columns(
        self,
        names: list[str],
        start: Mapping[str, Floats],
        end: Mapping[str, Floats],
        power_kva: Complexes,
        connected: Booleans,
        prices: Floats,
    ) -> dict[str, Floats]:
        """The PV delivered is what balances the meter, up to what was available."""
        grid_kw, battery_kw = power_kva.real.sum(axis=-1), end["battery_kw"]
        pv_kw = np.minimum((start["load_kw"] + battery_kw - grid_kw).clip(0), start["pv_kw"])
        hours, on_file = self._street.step_s / HOUR_S, self._street.on_file
        # Where the log does not say, a home has a battery if it ever shows a charge.
        has_battery = np.asarray(((end["soc"] > 0) | (np.abs(battery_kw) > 0)).any(axis=0))
        capacity_kwh, wear_cost = np.where(has_battery, np.nan, np.zeros((2, len(names))))
        for k, name in enumerate(names):
            if on_file and (own := on_file.batteries.get(name)):
                has_battery[k], capacity_kwh[k], wear_cost[k] = (
                    True,
                    own.capacity_kwh,
                    own.wear_cost,
                )
        unaided_kvar = start["load_kvar"][..., None] * self._load_shares(names, connected)
        own_prices = np.array([start["buy_price"], start["sell_price"]])
        buy, sell = np.where(start["has_prices"] == 1, own_prices, prices[..., None])
        return {
            "load_kw": grid_kw + pv_kw - battery_kw,
            "pv_kw": pv_kw,
            "curtailed_kw": start["pv_kw"] - pv_kw,
            "battery_kw": battery_kw,
            "soc": np.where(has_battery, end["soc"], np.nan),
            "battery_loss_kw": battery_kw - (end["soc"] - start["soc"]) * capacity_kwh / hours,
            "support_kvar": np.abs(power_kva.imag - unaided_kvar).sum(axis=-1),
            "bill": bill(grid_kw * hours, buy, sell),
            "wear": traded_kwh(battery_kw * hours, grid_kw * hours) * wear_cost,
        }

    def _load_shares(self, names: list[str], connected: Booleans) -> Floats:
        register = self._street.feeder.register if self._street.feeder else {}
        phases = [register[name].load_phases if name in register else (0, 1, 2) for name in names]
        on_phase = np.array([[p in own for p in range(3)] for own in phases], bool)
        loaded = connected & on_phase.reshape(-1, 3)
        loaded = np.where(loaded.any(axis=-1, keepdims=True), loaded, connected)
        return np.asarray(loaded / loaded.sum(axis=-1, keepdims=True).clip(1))
