"""Which limits the participants cannot hold, and the room that is left under the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.feedback.curvature import as_true_pu
from feederflex_coordinator.feedback.measures import Measures
from feederflex_coordinator.feedback.recent import Step
from feederflex_coordinator.feedback.support import Stress
from feederflex_coordinator.feeder import Feeder
from feederflex_physics.arrays import Complexes, Floats

# A home shares a limit's spare room if it has this much of the largest effect on that limit.
_MATERIAL = 0.1
_PASSES, _MOST_KW = 3, 100.0


class Shortfall(NamedTuple):
    """How far the mean would stay past each limit with all support given, or else 0."""

    over_pu: Floats
    under_pu: Floats
    overload: Floats

    def worst(self, feeder: Feeder) -> str:
        """In words, or nothing if every limit can be held."""
        network, (over_pu, under_pu, overload) = feeder.network, self
        if overload.any():
            name = network.conductors[overload.argmax()]
            return f"{name} stays at {1 + overload.max():.0%} of its rating"
        if not (off_pu := over_pu + under_pu).any():
            return ""
        port = off_pu.argmax()
        name = network.households[network.port_household[port]]
        high_pu = as_true_pu(feeder, feeder.voltage_max_pu + over_pu)
        stays_pu = high_pu[port] if over_pu[port] else feeder.voltage_min_pu - under_pu[port]
        return f"{name} stays at {stays_pu:.3f} pu"


def shortfall(
    feeder: Feeder, measures: Measures, steps: Sequence[Step], support_kva: Complexes, curtail: bool
) -> Shortfall:
    """Over these steps. With `curtail`, all export stops on a phase or a conductor that is over."""
    linear, watched = measures.linear, steps[-1].known
    # A step in which nobody was heard, as after a start, says nothing.
    steps = [step for step in steps if step.known.any()] or steps
    known = np.array([step.known for step in steps])
    total_pu = np.sum([step.state.voltage_pu for step in steps], axis=0, where=known)
    voltage_pu, loading = linear.change(support_kva)
    voltage_pu = voltage_pu + total_pu / known.sum(axis=0).clip(1)
    loading = loading + np.mean([step.state.loading for step in steps], axis=0)
    lowest_pu, least = voltage_pu, np.abs(loading)
    if curtail:
        most_kw = np.mean([step.draw.offers.curtailable_kw for step in steps], axis=0)
        most_kw = most_kw[measures.home_of] * measures.pv_share
        phase_of = linear.network.port_phase
        over = np.isin(phase_of, phase_of[watched & (voltage_pu > feeder.voltage_max_pu)])
        # Their reactive power goes with it.
        stopped_kva = (most_kw - 1j * support_kva.imag * (most_kw > 0)) * over
        lowest_pu = np.minimum(voltage_pu, voltage_pu + linear.change(stopped_kva).voltage_pu)
        least = least + most_kw @ np.minimum(_along(measures.per_cut.loading, loading), 0)
    return Shortfall(
        np.maximum(lowest_pu - feeder.voltage_max_pu, 0) * watched,
        np.maximum(feeder.voltage_min_pu - voltage_pu, 0) * watched,
        np.maximum(least - 1, 0),
    )


def spare_kw(measures: Measures, stress: Stress, growing: Floats) -> Floats:
    """`(homes,)`: how much more each may export, if all the PV grew alike until a limit binds.

    `growing`, `(ports,)`, is each port's share of its home's PV, non-participants included.
    """
    per_cut = measures.per_cut
    # `(ports, limits)`: how a kW more of export uses up each limit's room.
    use = -np.hstack([per_cut.voltage_pu, _along(per_cut.loading, stress.loading)])
    room = np.r_[
        np.where(stress.watched, stress.band_pu[1] - stress.voltage_pu, np.inf),
        stress.most_loading - np.abs(stress.loading),
    ]
    shares = (use > _MATERIAL * use.max(axis=0).clip(0)) & (growing > 0)[:, None]
    room, used, freed = room.clip(0), (growing @ use.clip(0)).clip(1e-12), -use.clip(max=0)
    # Export on another phase gives room, but only if it has room itself, and it may not come.
    by_port_kw = np.zeros(len(growing))
    for _ in range(_PASSES):
        given = np.minimum((growing * by_port_kw) @ freed, room)
        by_port_kw = np.where(shares, (room + given) / used, np.inf).min(axis=1).clip(max=_MOST_KW)
    return np.asarray(np.minimum.reduceat(by_port_kw, measures.first_ports))


def _along(change: Complexes, loading: Complexes) -> Floats:
    """The change in the size of each loading."""
    return np.asarray((change * np.exp(-1j * np.angle(loading))).real)
