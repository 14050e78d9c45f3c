"""The members' latest reports, gathered into arrays over the network's ports."""

from collections.abc import Mapping
from dataclasses import dataclass

from feederflex_coordinator.members import Member
from feederflex_physics.arrays import Booleans, Floats, floats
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
        more_kw, more_kvar = self.next_kw - self.grid_kw, self.next_kvar - self.grid_kvar
        return self.voltage_pu + sensitivity.change_pu(more_kw, more_kvar)


def take_snapshot(network: Network, members: Mapping[str, Member]) -> Snapshot:
    columns: tuple[list[float], ...] = [], [], [], [], []
    voltage, kw, kvar, next_kw, next_kvar = columns
    for name, ports in network.ports_of.items():
        if (member := members.get(name)) is not None and (report := member.report) is not None:
            voltage += report.voltage_pu
            kw += report.grid_kw
            kvar += report.grid_kvar
            next_kw += report.next_kw
            next_kvar += report.next_kvar
        else:
            for column in columns:
                column += [0.0] * (ports.stop - ports.start)
    rows = floats(voltage + kw + kvar + next_kw + next_kvar).reshape(5, -1)
    return Snapshot(rows[0] > 0.0, rows[0], rows[1], rows[2], rows[3], rows[4])
