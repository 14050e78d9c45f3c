"""The homes of a pandapower network: each load, with the generators and storage at its bus."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from feederflex_inputs.networks.home_data import BatteryData, HomeData, PvData, Shape
from feederflex_inputs.networks.pandapower.net import (
    PROFILE_STEP_S,
    PandapowerNet,
    Storage,
    Unit,
    elements,
)
from feederflex_physics.load_model import LoadModel, zip_terms
from feederflex_protocols.files.validation import Faults

U = TypeVar("U", bound=Unit)


@dataclass(frozen=True)
class Home:
    name: str
    bus: int
    phases: tuple[int, ...]
    data: HomeData
    delta: bool = False


def find_homes(net: PandapowerNet) -> list[Home]:
    """Several generators or batteries at one bus go to its homes in turn."""
    curves = {name: np.array(values, dtype=float) for name, values in net.profiles.items()}

    def shape(unit: Unit, suffix: str, scale: float) -> Shape | None:
        factors = curves.get(unit.profile + suffix)
        return None if factors is None else Shape(PROFILE_STEP_S, factors, scale)

    homes: list[Home] = []
    at_bus: dict[tuple[int, bool], list[int]] = defaultdict(list)

    def add(unit: Unit, data: HomeData) -> None:
        at_bus[unit.bus, unit.type == "delta"].append(len(homes))
        homes.append(Home(unit.name, unit.bus, unit.used_phases, data, unit.type == "delta"))

    def attach(
        unit: Unit, pv: tuple[PvData, ...] = (), batteries: tuple[BatteryData, ...] = ()
    ) -> None:
        if not (here := at_bus[unit.bus, unit.type == "delta"]):
            add(unit, HomeData(has_load=False))
        owner = min(
            here,
            key=lambda k: (
                homes[k].name != unit.home,
                not set(homes[k].phases) & set(unit.used_phases),
                len(homes[k].data.pv if pv else homes[k].data.batteries),
            ),
        )
        data = homes[owner].data
        data = replace(data, pv=data.pv + pv, batteries=data.batteries + batteries)
        homes[owner] = replace(homes[owner], data=data)

    for label, load in _labelled(net, Unit, "asymmetric_load", "load"):
        kw, kvar = load.power_kva.real, load.power_kva.imag
        shapes = shape(load, "_pload", kw), shape(load, "_qload", kvar)
        data = HomeData(True, kw, kvar, *shapes, load_shares=load.shares, elements={label: 1.0})
        model = _load_model(load, 1000 * float(net.tables["bus"][load.bus]["vn_kv"]))
        add(load, replace(data, load_model=model))
    for label, unit in _labelled(net, Unit, "asymmetric_sgen", "sgen"):
        output = shape(unit, "", abs(unit.power_kva.real))
        attach(unit, pv=(replace(_array(unit), power_kw=output, element=label),))
    for label, store in _labelled(net, Storage, "storage"):
        attach(store, batteries=(replace(_battery(store), element=label),))
    return homes


def _labelled(net: PandapowerNet, kind: type[U], *tables: str) -> list[tuple[str, U]]:
    return [
        (f"{table} {index}", unit)
        for table in tables
        for index, unit in elements(net, table, kind, Faults(net.origin)).items()
    ]


def _load_model(load: Unit, nominal_v: float) -> LoadModel | None:
    percents = (
        (load.const_z_p_percent, load.const_i_p_percent),
        (load.const_z_q_percent, load.const_i_q_percent),
    )
    shares = np.where(percents, percents, (load.const_z_percent, load.const_i_percent)) / 100
    active, reactive = (zip_terms(z, i, 1 - z - i) for z, i in shares.tolist())
    rated_v = nominal_v if load.type == "delta" else nominal_v / 3**0.5
    return LoadModel(rated_v, active, reactive) if shares.any() else None


def _array(unit: Unit) -> PvData:
    """pandapower counts a generator's kvar as generated."""
    kw, kvar = unit.rated_kva.real, unit.rated_kva.imag
    peak_kw = abs(kw) or 1000 * (unit.sn_mva or max(unit.max_p_mw, 0.0))
    return PvData(
        peak_kw,
        1000 * unit.sn_mva or None,
        shares=unit.shares,
        kvar_per_kw=-kvar / kw if kw else 0.0,
        fixed_kvar=0.0 if kw else -unit.power_kva.imag,
        limit_kw=1000 * unit.max_p_mw if 0 < 1000 * unit.max_p_mw < peak_kw else None,
    )


def _battery(store: Storage) -> BatteryData:
    """It has one rating for both ways, so the lowest that is stated holds."""
    kvar_per_kw = store.q_mvar / store.p_mw if store.p_mw else 0.0
    stated_mw = store.sn_mva / abs(complex(1, kvar_per_kw)), store.max_p_mw, -store.min_p_mw
    rating_mw = min((each for each in stated_mw if each > 0), default=abs(store.p_mw))
    floor_mwh = store.min_e_mwh if store.max_e_mwh else None
    return BatteryData(
        capacity_kwh=1000 * store.max_e_mwh or None,
        power_kw=1000 * rating_mw or None,
        soc=None if store.soc_percent is None else store.soc_percent / 100,
        soc_min=None if floor_mwh is None else floor_mwh / store.max_e_mwh,
        shares=store.shares if store.phases or not store.home else None,
        kvar_per_kw=kvar_per_kw,
    )
