"""The simulated network: its power flow, with its supply, its tap changer and its loads' models."""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from feederflex_agents.device import Measurement
from feederflex_physics.arrays import Complexes
from feederflex_physics.powerflow import PowerFlow, port_current
from feederflex_physics.supply import port_rise_pu, supplied_head
from feederflex_physics.tap_changer import TapRelay
from feederflex_sims.scenario.setup import Setup

# A load model may jump at the edge of its band, and then never settle. The last round then holds.
_LOAD_ROUNDS, _LOAD_TOLERANCE_KVA = 30, 1e-6


class Solution(NamedTuple):
    """`(ports,)`. `power_kva` includes what the loads draw beyond their rated power."""

    power_kva: Complexes
    voltage_pu: Complexes


class Grid:
    """`operations` are those of the tap changer in the last step that was run."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._power_flow = setup, PowerFlow(setup.network)
        self._relay = TapRelay(setup.tap_changer) if setup.tap_changer else None
        self._source: Complexes | None = None
        self._solved = Solution(
            0 * setup.network.voltage_pu.offset, setup.network.voltage_pu.offset
        )
        self.operations = 0

    @property
    def tap_position(self) -> int:
        return self._relay.position if self._relay else 0

    def solve(
        self,
        power_kva: Complexes,
        load_kva: Complexes | None,
        source: Complexes | None,
        step_s: float | None,
    ) -> Solution:
        """`load_kva` is the part of `power_kva` that depends on the voltage, at its rated value.

        `source` has the sequences of a supply that moves. Without `step_s`, no time passes.
        """
        relay, changer = self._relay, self._setup.tap_changer
        if relay is None or changer is None or source is None:
            return self._at(power_kva, load_kva, source)

        def measure(position: int) -> tuple[float, float]:
            self._at(power_kva, load_kva, source * changer.factor(position))
            head = self.at_head()
            return fmean(head.voltage_pu), head.load_kw

        if step_s is None:
            relay.start(measure)
        else:
            self.operations = relay.run(measure, step_s)
        return self._solved

    def excess_kva(self, load_kva: Complexes) -> Complexes:
        """What these loads would draw beyond their rated power, at the last voltages."""
        assert self._setup.port_loads is not None
        return self._setup.port_loads.excess_kva(load_kva, self._solved.voltage_pu)

    def at_head(self) -> Measurement:
        """As a meter there shows the last solution."""
        network, supply = self._setup.network, self._setup.supply
        head, current = network.head, port_current(*self._solved)
        if supply and self._source is not None:
            head = supplied_head(network, supply.swapped, self._source)
        voltage_kv = np.abs(head.voltage_kv.at(current)).reshape(-1, 3).mean(axis=0)
        power_kva = head.power_kva(current)
        metered = voltage_kv / network.head_base_kv, power_kva.real, power_kva.imag
        phases = list(network.head_phases)
        voltage_pu, kw, kvar = (tuple(each[phases].tolist()) for each in metered)
        return Measurement(sum(kw), sum(kvar), 0.0, 0.0, voltage_pu, kw, kvar)

    def _at(
        self, power_kva: Complexes, load_kva: Complexes | None, source: Complexes | None
    ) -> Solution:
        supply, rise_pu, self._source = self._setup.supply, None, source
        if supply and source is not None:
            rise_pu = port_rise_pu(supply.network, supply.swapped, source)
        if load_kva is None:
            self._solved = Solution(power_kva, self._power_flow.solve(power_kva, rise_pu))
            return self._solved
        drawn_kva = power_kva + self.excess_kva(load_kva)
        for _ in range(_LOAD_ROUNDS):
            self._solved = Solution(drawn_kva, self._power_flow.solve(drawn_kva, rise_pu))
            drawn_kva = power_kva + self.excess_kva(load_kva)
            if np.abs(drawn_kva - self._solved.power_kva).max() < _LOAD_TOLERANCE_KVA:
                break
        return self._solved
