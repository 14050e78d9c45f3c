"""All that the coordinator core needs to know of a feeder or an island."""

from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.site import Site
from feederflex_protocols.messages import HEAD_METER


@dataclass(frozen=True)
class Roster:
    """Who may join, and on which phases.

    `pu_per_kva` is how far a kVA at a household's stiffest port moves that port's voltage.
    """

    phases: dict[str, tuple[int, ...]]
    pu_per_kva: dict[str, float]
    command_lifetime_s: float


def roster_of(place: Feeder | Site) -> Roster:
    return _of_feeder(place) if isinstance(place, Feeder) else _of_island(place)


def _of_feeder(feeder: Feeder) -> Roster:
    network = feeder.network
    pu_per_kva = np.abs(network.voltage_pu.diagonal())
    ports_of = network.ports_of.items()
    phases = {name: tuple(network.port_phase[ports].tolist()) for name, ports in ports_of}
    stiffest = {name: float(pu_per_kva[ports].min()) for name, ports in ports_of}
    if feeder.settings.head_meter:  # It may carry all that the homes can.
        phases[HEAD_METER] = network.head_phases
        stiffest[HEAD_METER] = min(stiffest.values()) / len(stiffest)
    return Roster(phases, stiffest, feeder.command_lifetime_s)


def _of_island(site: Site) -> Roster:
    """Everything on an island is on all three phases."""
    island = site.network
    buses = np.r_[island.converter_bus, island.resistor_bus]
    impedance = island.bus_impedance(np.zeros(len(island.resistors)))
    pu_per_kva = 3 * np.abs(impedance.diagonal()[buses])
    return Roster(
        dict.fromkeys(island.households, (0, 1, 2)),
        dict(zip(island.households, pu_per_kva.tolist(), strict=True)),
        site.command_lifetime_s,
    )
