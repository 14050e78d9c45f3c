"""The homes of a pandapower network: each load, with the generators and storage at its bus."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from feederflex_inputs.networks.home_data import BatteryData, HomeData, PvData, Shape
from feederflex_inputs.networks.pandapower.net import PROFILE_STEP_S, PandapowerNet, Storage, Unit


@dataclass(frozen=True)
class Home:
    name: str
    bus: int
    phases: tuple[int, ...]
    data: HomeData


def find_homes(net: PandapowerNet) -> list[Home]:
    """Several generators or batteries at one bus go to its homes in turn."""
    curves = {name: np.array(values, dtype=float) for name, values in net.profiles.items()}

    def shape(unit: Unit, suffix: str, scale: float) -> Shape | None:
        factors = curves.get(unit.profile + suffix)
        return None if factors is None else Shape(PROFILE_STEP_S, factors, scale)

    homes: list[Home] = []
    at_bus: dict[int, list[int]] = defaultdict(list)

    def add(unit: Unit, data: HomeData) -> None:
        at_bus[unit.bus].append(len(homes))
        homes.append(Home(unit.name, unit.bus, unit.used_phases, data))

    def attach(
        unit: Unit, pv: tuple[PvData, ...] = (), batteries: tuple[BatteryData, ...] = ()
    ) -> None:
        if not at_bus[unit.bus]:
            add(unit, HomeData(has_load=False))
        owner = min(
            at_bus[unit.bus],
            key=lambda k: (
                homes[k].name != unit.home,
                not set(homes[k].phases) & set(unit.used_phases),
                len(homes[k].data.pv if pv else homes[k].data.batteries),
            ),
        )
        data = homes[owner].data
        data = replace(data, pv=data.pv + pv, batteries=data.batteries + batteries)
        homes[owner] = replace(homes[owner], data=data)

    for load in [*net.rows("asymmetric_load", Unit), *net.rows("load", Unit)]:
        kw, kvar = load.power_kva.real, load.power_kva.imag
        add(load, HomeData(True, kw, kvar, shape(load, "_pload", kw), shape(load, "_qload", kvar)))
    for unit in [*net.rows("asymmetric_sgen", Unit), *net.rows("sgen", Unit)]:
        rated_kw = abs(unit.rated_kva.real) or 1000 * unit.sn_mva
        output = shape(unit, "", abs(unit.power_kva.real))
        attach(unit, pv=(PvData(rated_kw, 1000 * unit.sn_mva or None, output),))
    for store in net.rows("storage", Storage):
        battery = BatteryData(
            capacity_kwh=1000 * store.max_e_mwh or None,
            power_kw=1000 * (store.sn_mva or store.max_p_mw or abs(store.p_mw)) or None,
            soc=None if store.soc_percent is None else store.soc_percent / 100,
            soc_min=store.min_e_mwh / store.max_e_mwh
            if store.min_e_mwh * store.max_e_mwh
            else None,
        )
        attach(store, batteries=(battery,))
    return homes
