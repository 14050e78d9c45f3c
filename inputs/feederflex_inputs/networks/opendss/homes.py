"""The homes of an OpenDSS circuit: each load, with the PV and storage at its bus."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederflex_inputs.networks.home_data import BatteryData, HomeData, PvData, Shape, even_on
from feederflex_inputs.networks.opendss.element import Element
from feederflex_inputs.networks.opendss.load_models import FIXED_KVAR_MODELS, load_model
from feederflex_inputs.networks.opendss.ports import Conductors, Ports
from feederflex_physics.converter import kvar_per_kw
from feederflex_physics.installation import Shares
from feederflex_protocols.files.validation import Faults

UNITS = ("load", "pvsystem", "generator", "storage")
_YEAR_MINUTES = 366 * 1440
_UNSTATED_KVA = 500  # OpenDSS's default, whatever the size of the array
_UNSTATED_PERCENT = 90  # and for a battery's efficiency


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

    def capped(self, rated_kw: float, most_kw: float, least_kw: float) -> Shape:
        """Under `least_kw`, the inverter is off."""
        factors = self.p.factors
        if least_kw:
            factors = factors * (rated_kw * factors >= least_kw)
        if rated_kw * factors.max() > most_kw > 0:
            factors = np.minimum(factors, most_kw / rated_kw)
        return Shape(self.p.step_s, factors, rated_kw if most_kw > 0 else 0.0)

    def reactive(self, rated_kvar: float, power_factor: float) -> Shape:
        if not self.actual:
            return replace(self.q or self.p, scale=rated_kvar)
        return self.q or replace(self.p, scale=math.tan(math.acos(power_factor)))


@dataclass(frozen=True)
class Home:
    """`ports` are all that it can have, and `phases` those of its load."""

    name: str
    bus: str
    ports: Ports
    phases: tuple[int, ...]
    data: HomeData


def find_homes(
    units: Sequence[Element], curves: Mapping[str, Curve], conductors: Conductors, faults: Faults
) -> list[Home]:
    """Several arrays or batteries at one bus go to the homes on their phase, in turn."""
    homes: list[Home] = []
    at_bus: dict[str, list[int]] = defaultdict(list)
    for unit in sorted(units, key=lambda each: (UNITS.index(each.kind), each.written_as)):
        try:
            own = conductors.ports_of(unit)
        except ValueError as error:
            faults.add(unit.label, str(error))
            continue
        here = [k for k in at_bus[own.bus] if homes[k].ports.can_hold(own)]
        if unit.kind == "load" or not here:
            taken = not unit.label.startswith("Load.") and any(
                home.name == unit.name for home in homes
            )
            name, here = unit.label if taken else unit.name, [len(homes)]
            at_bus[own.bus] += here
            homes.append(Home(name, own.bus, own, tuple(sorted(own.nodes)), HomeData(False)))
        home = homes[owner := _owner(unit, own.nodes, homes, here)]
        data = _with(home.data, unit, curves.get(unit.shape), even_on(own.nodes))
        homes[owner] = replace(
            home, ports=conductors.with_spares(home.ports.joined(own)), data=data
        )
    return homes


def _owner(unit: Element, own: Mapping[int, str], homes: list[Home], here: list[int]) -> int:
    return min(
        here,
        key=lambda k: (
            not own.keys() & homes[k].phases,
            len(homes[k].data.batteries if unit.kind == "storage" else homes[k].data.pv),
        ),
    )


def _with(data: HomeData, unit: Element, curve: Curve | None, shares: Shares) -> HomeData:
    given = unit.figures
    if unit.kind == "load":
        kw, kvar = given["kw"], given["kvar"]
        rated_v = 1000 * given["kv"] / (1 if unit.delta or unit.phases == 1 else math.sqrt(3))
        model = load_model(given, rated_v) if rated_v > 0 else None
        data = HomeData(True, kw, kvar, elements={unit.label: 1.0}, load_model=model)
        if curve is None:
            return data
        reactive = curve.reactive(kvar, given["pf"] if given["states_pf"] else 1.0)
        kvar_shape = None if given["model"] in FIXED_KVAR_MODELS else reactive
        return replace(data, load_kw_shape=curve.active(kw), load_kvar_shape=kvar_shape)
    if unit.kind == "storage":
        battery = replace(_battery(given), shares=shares, element=unit.label)
        return replace(data, batteries=(*data.batteries, battery))
    pv = _generator(given, curve) if unit.kind == "generator" else _array(given, curve)
    return replace(data, pv=(*data.pv, replace(pv, shares=shares, element=unit.label)))


def _battery(given: Mapping[str, float]) -> BatteryData:
    """Its two efficiencies become one, with the same round trip."""
    percents = [given.get(key) for key in ("pcteffcharge", "pcteffdischarge")]
    round_trip = math.prod((each or _UNSTATED_PERCENT) / 100 for each in percents)
    return BatteryData(
        given["kwhrated"],
        min(given["kwrated"], given["kva"] * (abs(given["pf"]) or 1.0)),
        given["%stored"] / 100,
        given["%reserve"] / 100,
        efficiency=math.sqrt(round_trip) if any(percents) else None,
        kvar_per_kw=_signed_kvar_per_kw(given["pf"]),
    )


def _generator(given: Mapping[str, float], curve: Curve | None) -> PvData:
    kw = given["kw"]
    output = curve.active(kw) if curve else None
    return PvData(kw, None, output, kvar_per_kw=-given["kvar"] / kw if kw else 0.0)


def _array(given: Mapping[str, float], curve: Curve | None) -> PvData:
    """OpenDSS counts kvar as generated, and has the last stated of `kvar` and `pf`."""
    peak_kw, kva = given["pmpp"], given["kva"]
    most_kw = peak_kw * given["%pmpp"] / 100
    least_kw = kva / 100 * given.get("pctcutin", given.get("pctcutout", 0.0))
    fixed_kvar = -given.get("kvar", 0.0)
    per_kw = 0.0 if "kvar" in given else -_signed_kvar_per_kw(given["pf"])
    return PvData(
        peak_kw,
        None if peak_kw < kva == _UNSTATED_KVA else kva,
        curve.capped(peak_kw * given["irradiance"], most_kw, least_kw) if curve else None,
        kvar_per_kw=per_kw,
        fixed_kvar=fixed_kvar,
        limit_kw=most_kw if most_kw < peak_kw else None,
        kvar_max=given.get("kvarmax")
        if min(fixed_kvar, per_kw) < 0
        else given.get("kvarmaxabs", given.get("kvarmax")),
    )


def _signed_kvar_per_kw(power_factor: float) -> float:
    return kvar_per_kw(power_factor) if 0 < abs(power_factor) < 1 else 0.0
