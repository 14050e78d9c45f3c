"""What a sizing study works on: a feeder, the sites that may get a battery, and hourly series."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from feederflex_coordinator.opf.costs import loss_price, typical_price
from feederflex_coordinator.state.fleet import Fleet
from feederflex_physics.arrays import Complexes, Floats, Integers
from feederflex_physics.network import Affine, Network

Reactive = Literal["all", "pv", "none"]
# A current is at most this much above its value at the unloaded voltage.
_LOW_VOLTAGE_ALLOWANCE = 1.25


class Dispatch(NamedTuple):
    """The decisions for each hour, `(hours, sites)` or `(hours, PV homes)`."""

    battery_kw: Floats
    curtailed_kw: Floats
    battery_kvar: Floats
    pv_kvar: Floats


@dataclass(frozen=True, eq=False)
class Case:
    """The fleet's batteries are the sites, and their own capacities are ignored.

    `load_kva` and `pv_kw` are `(hours, homes)`, and the prices `(hours,)`. `ageing_cost` is per kWh
    of capacity lost. A battery's power and reactive power are at most `c_rate` times its capacity.
    """

    fleet: Fleet
    load_kva: Complexes
    pv_kw: Floats
    pv_power_factor_min: Floats
    buy_price: Floats
    sell_price: Floats
    band_pu: tuple[float, float]
    most_loading: float
    ageing_cost: float = 0.0
    c_rate: float = 1.0
    reactive: Reactive = "all"

    @property
    def hours(self) -> int:
        return len(self.buy_price)

    @property
    def sites(self) -> int:
        return len(self.fleet.batteries)

    @cached_property
    def soc_range(self) -> Floats:
        """`(2, sites)`: the lowest, at which every battery starts, and the highest."""
        return np.array([(each.soc_min, each.soc_max) for each in self.fleet.batteries]).T

    @cached_property
    def typical_price(self) -> float:
        return typical_price(self.buy_price)

    @cached_property
    def base_kva(self) -> Complexes:
        return self.fleet.base_kva(self.load_kva, self.pv_kw)

    @cached_property
    def net_load_kw(self) -> Floats:
        return np.asarray(self.base_kva.real.sum(axis=1))

    @cached_property
    def loss_price(self) -> Floats:
        sell_price = np.minimum(self.sell_price, self.buy_price)
        return loss_price(self.net_load_kw, self.buy_price, sell_price, self.typical_price)

    @cached_property
    def most_pv_kvar(self) -> Floats:
        """`(hours, PV homes)`, at full output."""
        pv_kw = self.pv_kw[:, self.fleet.pv_homes]
        spare_kvar = np.sqrt(np.maximum(self.fleet.pv_kva**2 - pv_kw**2, 0))
        most_kvar = np.minimum(spare_kvar, pv_kw * np.tan(np.arccos(self.pv_power_factor_min)))
        return np.asarray(most_kvar * (self.reactive != "none"))

    @cached_property
    def control_ports(self) -> Complexes:
        """The kVA `(controls, ports)` that one unit of each part of a `Dispatch` draws."""
        active = np.vstack([self.fleet.battery_ports, self.fleet.pv_ports])
        return np.vstack([active, 1j * active])

    @cached_property
    def network(self) -> Network:
        """The feeder's, less the conductors that cannot be overloaded or that repeat another."""
        network, fleet = self.fleet.network, self.fleet
        loading, unloaded_pu = network.loading, network.voltage_pu.offset
        most_kva = np.abs(self.load_kva).max(axis=0) @ fleet.load_ports
        most_kva += fleet.pv_kva @ fleet.pv_ports + fleet.battery_kw @ fleet.battery_ports
        reach = np.abs(loading.offset) + np.abs(loading.matrix) @ (most_kva / np.abs(unloaded_pu))
        at_risk = reach * _LOW_VOLTAGE_ALLOWANCE > self.most_loading
        at_risk[reach.argmax()] = True
        response = self.drawn_ports / unloaded_pu.conj() @ loading.matrix[at_risk].T
        kept = np.flatnonzero(at_risk)[distinct(np.vstack([loading.offset[at_risk], response]))]
        return replace(
            network,
            conductors=tuple(network.conductors[k] for k in kept),
            in_transformer=network.in_transformer[kept],
            loading=Affine(loading.offset[kept], loading.matrix[kept]),
        )

    @cached_property
    def watched_ports(self) -> Integers:
        """On a balanced feeder, one phase of each home stands for the three."""
        voltage = self.fleet.network.voltage_pu
        response = self.drawn_ports / voltage.offset.conj() @ voltage.matrix.T
        return distinct(np.vstack([voltage.offset, voltage.offset + response]))

    @property
    def drawn_ports(self) -> Floats:
        """Every way in which power falls on the ports."""
        fleet = self.fleet
        apart = (fleet.home_pv_ports != fleet.load_ports).any(axis=1)
        return np.vstack([fleet.load_ports, fleet.home_pv_ports[apart], fleet.battery_ports])


def distinct(phasors: Complexes) -> Integers:
    """One of each set of columns that differ only by a turn of the phase."""
    turn = np.exp(-1j * np.angle(phasors.sum(axis=0)))
    rounded = np.round(phasors * turn, 8) + 0.0
    return np.sort(np.unique(rounded, axis=1, return_index=True)[1])
