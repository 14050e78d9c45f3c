"""The homes of an OpenDSS circuit: each load, with the PV and storage at its bus."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederflex_inputs.networks.home_data import BatteryData, HomeData, PvData, Shape
from feederflex_inputs.networks.opendss.grid import Element, Grid, is_earth
from feederflex_protocols.files.validation import Faults

UNITS = ("load", "pvsystem", "generator", "storage")
_YEAR_MINUTES = 366 * 1440
_UNSTATED_KVA = 500  # OpenDSS's default, whatever the size of the array


@dataclass(frozen=True)
class Curve:
    """A load shape. Its factors are kW and kvar if it is `actual`."""

    p: Shape
    q: Shape | None
    actual: bool

    @classmethod
    def from_json(cls, given: Mapping[str, Any]) -> "Curve":
        def shape(values: Sequence[float]) -> Shape:
            if given["step_s"] > 0:
                return Shape(given["step_s"], np.array(values, dtype=float), 1.0)
            minutes = np.arange(1, min(max(60 * given["hours"][-1], 1), _YEAR_MINUTES) + 1)
            if given["held"]:
                rows = np.searchsorted(given["hours"], (minutes - 0.5) / 60) - 1
                return Shape(60.0, np.array(values, dtype=float)[rows.clip(0)], 1.0)
            return Shape(60.0, np.interp(minutes / 60, given["hours"], values), 1.0)

        return cls(shape(given["p"]), shape(given["q"]) if given["q"] else None, given["actual"])

    def active(self, rated_kw: float) -> Shape:
        return self.p if self.actual else replace(self.p, scale=rated_kw)

    def capped(self, rated_kw: float, most_kw: float) -> Shape:
        factors = self.p.factors
        if rated_kw * factors.max() > most_kw > 0:
            factors = np.minimum(factors, most_kw / rated_kw)
        return Shape(self.p.step_s, factors, rated_kw if most_kw > 0 else 0.0)

    def reactive(self, rated_kvar: float, power_factor: float) -> Shape:
        if not self.actual:
            return replace(self.q or self.p, scale=rated_kvar)
        return self.q or replace(self.p, scale=math.tan(math.acos(power_factor)))


@dataclass(frozen=True)
class Home:
    """`nodes` has the node of each phase that reaches its bus."""

    name: str
    bus: str
    nodes: Mapping[int, str]
    neutral: str
    phases: tuple[int, ...]
    data: HomeData


def find_homes(
    units: Sequence[Element], curves: Mapping[str, Curve], grid: Grid, faults: Faults
) -> list[Home]:
    """Several arrays or batteries at one bus go to the homes on their phase, in turn."""
    homes: list[Home] = []
    at_bus: dict[str, list[int]] = defaultdict(list)
    for unit in sorted(units, key=lambda each: UNITS.index(each.kind)):
        *live, neutral = unit.nodes
        bus = unit.buses[0]
        if unit.delta or neutral in grid.phase_of:
            faults.add(unit.label, "delta and phase-to-phase connections are not modelled")
        elif dead := [node for node in live if node not in grid.phase_of]:
            faults.add(unit.label, f"its node {dead[0]} is not connected to a phase of the supply")
        elif not is_earth(neutral) and neutral not in grid.index:
            faults.add(unit.label, f"its neutral {neutral} is connected to nothing")
        else:
            own = {grid.phase_of[node]: node for node in live}
            if unit.kind == "load" or not at_bus[bus]:
                taken = unit.kind != "load" and any(home.name == unit.name for home in homes)
                name, nodes = unit.label if taken else unit.name, grid.phase_nodes[bus] | own
                at_bus[bus].append(len(homes))
                homes.append(Home(name, bus, nodes, neutral, tuple(sorted(own)), HomeData(False)))
            owner = len(homes) - 1 if unit.kind == "load" else _owner(unit, own, homes, at_bus[bus])
            data = _with(homes[owner].data, unit, curves.get(unit.shape))
            homes[owner] = replace(homes[owner], data=data)
    return homes


def _owner(unit: Element, own: Mapping[int, str], homes: list[Home], here: list[int]) -> int:
    return min(
        here,
        key=lambda k: (
            not own.keys() & homes[k].phases,
            len(homes[k].data.batteries if unit.kind == "storage" else homes[k].data.pv),
        ),
    )


def _with(data: HomeData, unit: Element, curve: Curve | None) -> HomeData:
    given = unit.figures
    if unit.kind == "load":
        kw, kvar = given["kw"], given["kvar"]
        if curve is None:
            return HomeData(True, kw, kvar)
        power_factor = given["pf"] if given["states_pf"] else 1.0
        return HomeData(True, kw, kvar, curve.active(kw), curve.reactive(kvar, power_factor))
    if unit.kind == "storage":
        battery = BatteryData(
            given["kwhrated"], given["kwrated"], given["%stored"] / 100, given["%reserve"] / 100
        )
        return replace(data, batteries=(*data.batteries, battery))
    if unit.kind == "generator":
        pv = PvData(given["kw"], None, curve.active(given["kw"]) if curve else None)
    else:
        peak_kw, kva = given["pmpp"], given["kva"]
        most_kw = peak_kw * given["%pmpp"] / 100
        output = curve.capped(peak_kw * given["irradiance"], most_kw) if curve else None
        pv = PvData(peak_kw, None if peak_kw < kva == _UNSTATED_KVA else kva, output)
    return replace(data, pv=(*data.pv, pv))
