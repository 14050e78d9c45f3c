"""The members' latest reports, gathered into arrays over the network's ports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.state.members import Member
from feederflex_physics.arrays import Booleans, Floats, floats
from feederflex_physics.network import Network
from feederflex_protocols.messages import HEAD_METER, Report

_ROWS = 5  # of a report's per-phase fields


class Offers(NamedTuple):
    """The support that each home could give in the coming step, `(homes,)`."""

    transfer_min_kw: Floats
    transfer_max_kw: Floats
    pv_kvar: Floats
    curtailable_kw: Floats
    charge_kw: Floats
    discharge_kw: Floats


@dataclass(frozen=True)
class Snapshot:
    """Arrays are `(ports,)`, and zero at the ports of homes that are not `heard`.

    A port is `metered` if its report is of this step, and its meter works. `head` is the head
    meter's report, if the same is true of it.
    """

    heard: Booleans
    metered: Booleans
    voltage_pu: Floats
    grid_kw: Floats
    grid_kvar: Floats
    next_kw: Floats
    next_kvar: Floats
    offers: Offers
    head: Report | None


class Gatherer:
    """Reports are strung together as they come, home by home, and then sorted into rows.

    Reports that say nothing new give the very same snapshot.
    """

    def __init__(self, network: Network, step_s: float) -> None:
        self._step_s, self._home_of = step_s, network.port_household
        self._values: object = None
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

    def snapshot(self, now_s: float, members: Mapping[str, Member]) -> Snapshot:
        by_port: list[float] = []
        by_home: list[float] = []
        since_s = now_s - self._step_s
        for name, silence in self._silences.items():
            if (member := members.get(name)) is not None and (said := member.report) is not None:
                by_port += said.voltage_pu
                by_port += said.grid_kw
                by_port += said.grid_kvar
                by_port += said.next_kw
                by_port += said.next_kvar
                by_home += (
                    member.heard_s > since_s and not said.bridged,
                    said.shift_min_kw,
                    said.shift_max_kw,
                    said.pv_kvar_max,
                    said.curtailable_kw,
                    said.charge_kw,
                    said.discharge_kw,
                )
            else:
                by_port += silence
                by_home += 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        meter = members.get(HEAD_METER)
        head = meter.report if meter and meter.heard_s > since_s else None
        head = None if head and head.bridged else head
        values = by_port, by_home, head and (head.voltage_pu, head.grid_kw, head.grid_kvar)
        if self._last is None or values != self._values:
            rows = floats(by_port)[self._positions]
            fresh, *offers = floats(by_home).reshape(len(self._silences), -1).T
            rows.flags.writeable = False
            voltage_pu, kw, kvar, next_kw, next_kvar = rows
            flags = voltage_pu > 0.0, fresh[self._home_of] > 0.0
            self._values = values
            self._last = Snapshot(
                *flags, voltage_pu, kw, kvar, next_kw, next_kvar, Offers(*offers), head
            )
        return self._last
