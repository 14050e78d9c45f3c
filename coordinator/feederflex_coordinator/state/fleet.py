"""The equipment that homes have disclosed, laid out over the network's ports."""

from collections.abc import Iterable, Mapping

import numpy as np
from msgspec.structs import astuple

from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.priors import even_over
from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.battery import Battery, Cells
from feederflex_physics.network import Network
from feederflex_protocols.messages import BatterySheet, Equipment, shares_of


class Fleet:
    """Homes are in the network's order. `*_homes` index them, and `*_ports` are `(rows, ports)`.

    A home that has disclosed nothing counts as a load spread over all its phases. `unsupported`
    holds what each home has said that it cannot do.
    """

    def __init__(
        self,
        network: Network,
        equipment: Mapping[str, Equipment],
        unsupported: Mapping[str, tuple[str, ...] | None] | None = None,
    ) -> None:
        self.network, self.equipment, self.unsupported = (
            network,
            dict(equipment),
            dict(unsupported or {}),
        )
        homes = [equipment.get(name) for name in network.households]
        shares = np.zeros((3, len(homes), network.ports))
        for k, (each, ports) in enumerate(zip(homes, network.ports_of.values(), strict=True)):
            shares[:, k, ports] = _shares(each, network.port_phase[ports])
        self.load_ports: Floats = shares[0]
        # For every home, since one that has disclosed nothing may have PV too.
        self.home_pv_ports: Floats = shares[1]

        pv = {k: each.pv_kva for k, each in enumerate(homes) if each and each.pv_kva}
        self.pv_homes, self.pv_kva = np.array(list(pv), dtype=int), np.array(list(pv.values()))
        self.pv_ports = self.home_pv_ports[self.pv_homes]

        sheets = {k: each.battery for k, each in enumerate(homes) if each and each.battery}
        self.battery_homes = np.array(list(sheets), dtype=int)
        self.batteries = [battery_of(sheet) for sheet in sheets.values()]
        self.battery_ports: Floats = shares[2, self.battery_homes]
        self.battery_kw = np.array([each.power_kw for each in self.batteries])
        self.may_export = np.array([sheet.export for sheet in sheets.values()], dtype=bool)
        self.wear_cost = np.array([sheet.wear_cost for sheet in sheets.values()])
        self.can_transfer = self._can("shift", sheets)
        self.can_set_kvar = self._can("battery-kvar", sheets)
        self.can_curtail = self._can("curtail", pv)
        # With every device even on all three phases, there is nothing to rebalance.
        self.balanced = bool(np.allclose(shares.max(axis=2), 1 / 3))

    def _can(self, what: str, homes: Iterable[int]) -> Booleans:
        unsupported = (self.unsupported.get(self.network.households[k]) or () for k in homes)
        return np.array([what not in each for each in unsupported], dtype=bool)

    def base_kva(self, load_kva: Complexes, pv_kw: Floats) -> Complexes:
        """The ports' power `(..., ports)` from the homes' load and PV, each `(..., homes)`."""
        return np.asarray(load_kva @ self.load_ports - pv_kw @ self.home_pv_ports)

    def most_discharge_kw(self, net_load_kw: Floats) -> Floats:
        """`(..., batteries)` under the owners' terms, from the homes' load less PV."""
        deficit_kw = np.maximum(net_load_kw[..., self.battery_homes], 0)
        return np.where(self.may_export, self.battery_kw, np.minimum(deficit_kw, self.battery_kw))


def _shares(equipment: Equipment | None, port_phase: Integers) -> list[Floats]:
    """Those of the load, the PV and the battery on one home's ports."""
    even = np.full(len(port_phase), 1 / len(port_phase))
    if equipment is None:
        return [even] * 3
    load, pv, battery = (shares_of(each, equipment.wiring) for each in ("load", "pv", "battery"))
    on_load = np.array(load) if load else even_over(port_phase, equipment.load_phases)
    return [on_load, np.array(pv) if pv else on_load, np.array(battery) if battery else even]


def disclosed(known: Fleet, members: Mapping[str, Member]) -> Fleet | None:
    """A new fleet, if any member has disclosed something new. Homes that fall silent stay in it."""
    news = {
        name: equipment
        for name, member in members.items()
        if (equipment := member.hello.equipment)
        and (equipment, member.hello.lacks)
        != (known.equipment.get(name), known.unsupported.get(name))
    }
    unsupported = {name: members[name].hello.lacks for name in news}
    return (
        Fleet(known.network, known.equipment | news, known.unsupported | unsupported)
        if news
        else None
    )


def battery_of(sheet: BatterySheet) -> Battery:
    cells = Cells(*astuple(sheet.cells)) if sheet.cells else None
    limits = min(sheet.soc_min, sheet.soc_max), sheet.soc_max
    return Battery(
        sheet.capacity_kwh, sheet.power_kw, sheet.efficiency, *limits, cells, sheet.ageing
    )
