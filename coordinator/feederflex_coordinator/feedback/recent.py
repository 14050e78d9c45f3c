"""The last few minutes as they would have gone without support, and the worst that they suggest.

A command must still be right when it arrives. What the coordinator cannot see coming is therefore
taken to be as bad as it has lately been: the homes that send nothing and the supply, and on a slow
link the members' own power too.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.opf.linear_network import LinearNetwork, NetworkState
from feederflex_coordinator.state.snapshot import Offers
from feederflex_physics.arrays import Booleans, Complexes, Floats

# Gaps in the cloud recur within the first. EN 50160 judges voltage on means over the second.
_LATE_WINDOW_S, MEAN_S = 1200, 600
_INSTANT_S = 1e-3
_MOST_KEPT = 40  # at short steps, the steps of a longer span are merged by keeping the highest


class Draw(NamedTuple):
    """What the members would draw, `(ports,)`, and the support that they could then give."""

    power_kva: Complexes
    offers: Offers


class Step(NamedTuple):
    """`state` is the network without support. Its voltages mean nothing where not `known`."""

    state: NetworkState
    known: Booleans
    draw: Draw


class Worst(NamedTuple):
    """Each port's and conductor's own extremes, and the draws of most export and most import."""

    high_pu: Floats
    low_pu: Floats
    loading: Complexes
    peak: Draw
    trough: Draw


class Recent:
    def __init__(self, linear: LinearNetwork) -> None:
        self.linear, self._home_of = linear, linear.network.port_household
        self._steps: deque[tuple[float, Step]] = deque()

    def add(self, now_s: float, step: Step) -> None:
        """The last step is always kept as it is."""
        steps = self._steps
        if steps and steps[-1][1] is step:
            steps.pop()
        if len(steps) > 2 and steps[-1][0] - steps[-3][0] <= _LATE_WINDOW_S / _MOST_KEPT:
            del steps[min(-2, -1, key=lambda k: steps[k][1].state.voltage_pu.max())]
        steps.append((now_s, step))
        while steps[0][0] <= now_s - _LATE_WINDOW_S:
            steps.popleft()

    def shift(self, by_pu: float) -> None:
        """As those steps would have gone with the tap changer where it now is."""
        for k, (time_s, step) in enumerate(list(self._steps)):
            state = step.state._replace(voltage_pu=step.state.voltage_pu + by_pu)
            self._steps[k] = time_s, step._replace(state=state)

    def within(self, span_s: float) -> list[Step]:
        since_s = self._steps[-1][0] - span_s
        return [step for time_s, step in self._steps if time_s > since_s]

    def worst(self, late: bool, unmetered: bool, pv_ports: Booleans) -> Worst:
        """With every home metered and heard in time, the present says it all."""
        steps = self.within(_LATE_WINDOW_S if late else MEAN_S if unmetered else _INSTANT_S)
        peak = trough = steps[-1].draw
        power_kva = np.array([step.draw.power_kva for step in steps])
        states = NetworkState(*map(np.array, zip(*(step.state for step in steps), strict=True)))
        known = np.array([step.known for step in steps])
        if late:
            trough = steps[int(power_kva.real.sum(axis=1).argmax())].draw
            peak = self._each_at_its_peak(steps, power_kva, pv_ports)
        voltage_pu, loading = self.linear.moved(states, peak.power_kva - power_kva)
        if late:
            voltage_pu, loading = (
                np.vstack([voltage_pu, states.voltage_pu]),
                np.vstack([loading, states.loading]),
            )
            known = np.vstack([known, known])
        return Worst(
            voltage_pu.max(axis=0, where=known, initial=0.0),
            voltage_pu.min(axis=0, where=known, initial=2.0),
            loading[np.abs(loading).argmax(axis=0), np.arange(loading.shape[1])],
            peak,
            trough,
        )

    def _each_at_its_peak(
        self, steps: list[Step], power_kva: Complexes, pv_ports: Booleans
    ) -> Draw:
        """Each home with PV as it was when it exported most, and the others as they are."""
        starts = np.flatnonzero(np.diff(self._home_of, prepend=-1))
        on_pv_kw = np.add.reduceat(power_kva.real * pv_ports, starts, axis=1)
        when = len(steps) - 1 - on_pv_kw[::-1].argmin(axis=0)  # the latest of equals
        offers = np.array([step.draw.offers for step in steps])[when, :, np.arange(len(when))]
        return Draw(power_kva[when[self._home_of], np.arange(len(pv_ports))], Offers(*offers.T))
