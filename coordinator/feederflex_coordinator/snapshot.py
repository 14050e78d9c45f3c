"""The members' latest reports, gathered into arrays over the network's ports."""

import struct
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
    voltage, kw, kvar, next_kw, next_kvar = columns = [list[float]() for _ in range(5)]
    for name, ports in network.ports_of.items():
        if (member := members.get(name)) and (report := member.report):
            voltage += report.voltage_pu
            kw += report.grid_kw
            kvar += report.grid_kvar
            next_kw += report.next_kw
            next_kvar += report.next_kvar
        else:
            for column in columns:
                column += [0.0] * (ports.stop - ports.start)
    values = voltage + kw + kvar + next_kw + next_kvar
    # Through bytes, this takes a third of the time that `np.array` does.
    arrays = np.frombuffer(struct.pack(f"{len(values)}d", *values)).reshape(5, -1)
    return Snapshot(arrays[0] > 0, *arrays)
