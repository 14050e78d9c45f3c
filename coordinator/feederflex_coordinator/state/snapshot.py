"""The members' latest reports, gathered into arrays over the network's ports."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.state.members import Member
from feederflex_physics.arrays import Booleans, Floats, floats
from feederflex_physics.network import Network
from feederflex_physics.sensitivity import VoltageSensitivity

_ROWS = 5  # of a report's per-phase fields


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


class Gatherer:
    """Reports are strung together as they come, home by home, and then sorted into rows."""

    def __init__(self, network: Network) -> None:
        self._values: list[float] = []
        self._last: Snapshot | None = None
        self._silences = {
            name: (0.0,) * _ROWS * (ports.stop - ports.start)
            for name, ports in network.ports_of.items()
        }
        self._positions = np.hstack(
            [
                np.arange(_ROWS * ports.start, _ROWS * ports.stop).reshape(_ROWS, -1)
                for ports in network.ports_of.values()
            ]
        )

    def snapshot(self, members: Mapping[str, Member]) -> Snapshot:
        values: list[float] = []
        for name, silence in self._silences.items():
            if (member := members.get(name)) is not None and (report := member.report) is not None:
                values += report.voltage_pu
                values += report.grid_kw
                values += report.grid_kvar
                values += report.next_kw
                values += report.next_kvar
            else:
                values += silence
        if self._last is None or values != self._values:
            rows = floats(values)[self._positions]
            rows.flags.writeable = False
            self._values, self._last = values, Snapshot(rows[0] > 0.0, *rows)
        return self._last
