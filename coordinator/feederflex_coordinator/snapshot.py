"""The members' latest reports, gathered into arrays over the network's ports."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.members import Member
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.network import Network
from feederflex_physics.sensitivity import VoltageSensitivity


@dataclass(frozen=True)
class Snapshot:
    """Arrays are `(ports,)`, and zero at the ports of homes that are not `heard`."""

    heard: Booleans
    voltage_pu: Floats
    grid_kw: Floats
    grid_kvar: Floats
    next_kw: Floats
    next_kvar: Floats

    def expected_voltage_pu(self, sensitivity: VoltageSensitivity) -> Floats:
        """The coming step's voltages if no home is asked for anything.

        The measured power includes the support given in the last step, so this takes it out again.
        Control therefore never mistakes its own effect for a recovery, and does not hunt.
        """
        return (
            self.voltage_pu
            + sensitivity.per_kw @ (self.next_kw - self.grid_kw)
            + sensitivity.per_kvar @ (self.next_kvar - self.grid_kvar)
        )


def take_snapshot(network: Network, members: Mapping[str, Member]) -> Snapshot:
    voltage, kw, kvar, next_kw, next_kvar = columns = [[0.0] * network.ports for _ in range(5)]
    for name, member in members.items():
        if report := member.report:
            ports = network.ports_of[name]
            voltage[ports] = report.voltage_pu
            kw[ports], kvar[ports] = report.grid_kw, report.grid_kvar
            next_kw[ports], next_kvar[ports] = report.next_kw, report.next_kvar
    arrays = np.array(columns)
    return Snapshot(arrays[0] > 0, *arrays)
