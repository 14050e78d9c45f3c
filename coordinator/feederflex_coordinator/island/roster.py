"""An island as the coordinator core sees a feeder: who may join, and what a report may hold."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.island.site import Site
from feederflex_physics.arrays import Integers
from feederflex_physics.network import Affine


@dataclass(frozen=True)
class _Ports:
    """The part of a `Network` that the core reads."""

    households: tuple[str, ...]
    ports_of: dict[str, slice]
    port_phase: Integers
    voltage_pu: Affine


@dataclass(frozen=True)
class _Roster:
    network: _Ports
    command_lifetime_s: float


def roster_of(place: Feeder | Site) -> Feeder:
    """Only for the core. Everything on an island is on all three phases."""
    if isinstance(place, Feeder):
        return place
    island = place.network
    names, buses = island.households, np.r_[island.converter_bus, island.resistor_bus]
    per_kva = 3 * island.bus_impedance(np.zeros(len(island.resistors))).diagonal()[buses].repeat(3)
    ports = _Ports(
        names,
        {name: slice(3 * k, 3 * k + 3) for k, name in enumerate(names)},
        np.tile(np.arange(3), len(names)),
        Affine(offset=np.ones_like(per_kva), matrix=-np.diag(per_kva)),
    )
    return cast(Feeder, _Roster(ports, place.command_lifetime_s))
