"""Homes keep their own plans. When voltage is about to leave its limits, the coordinator asks for
the cheapest support first: phase rebalancing, then reactive power, then curtailment if allowed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.state.estimation import Estimator
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.snapshot import Gatherer
from feederflex_coordinator.strategies.base import Strategy
from feederflex_coordinator.strategies.distributed.support import (
    ReactiveDispatch,
    Rebalancing,
    Voltages,
    least_curtailment,
)
from feederflex_physics.arrays import Floats, floats
from feederflex_physics.sensitivity import VoltageSensitivity
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Hello, Request

_DIGITS = 3  # requests are in whole watts, so that solver noise does not cause new commands
# Data that have moved by less than these give the same requests, to about a watt.
_SAME_KW, _SAME_PU = 5e-4, 1e-6


@dataclass(frozen=True)
class _Need:
    """All that support is worked out from. `hellos` has `None` for a home that is not heard.

    `offers` is `(4, homes)`: the range of phase transfer, the most kvar, and the curtailable kW.
    """

    hellos: list[Hello | None]
    voltages: Voltages
    next_kw: Floats
    offers: Floats

    def is_like(self, other: "_Need") -> bool:
        return bool(
            np.abs(self.voltages.expected_pu - other.voltages.expected_pu).max() < _SAME_PU
            and np.abs(self.next_kw - other.next_kw).max() < _SAME_KW
            and np.abs(self.offers - other.offers).max() < _SAME_KW
            and (self.voltages.watched == other.voltages.watched).all()
            and self.hellos == other.hellos
        )


@dataclass(frozen=True)
class _Answer:
    """`measures` has the name, outcome and detail of each one that was taken."""

    need: _Need
    measures: list[tuple[str, Outcome, str]]
    requests: dict[str, Request]

    def holds_for(self, need: _Need) -> bool:
        solved = all(each in (Outcome.OPTIMAL, Outcome.RELAXED) for _, each, _ in self.measures)
        return solved and need.is_like(self.need)


class Distributed(Strategy):
    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        super().__init__(feeder, journal)
        self.may_curtail = feeder.settings.curtailment
        self._network, self._band_pu = feeder.network, feeder.target_band_pu
        self.gatherer = Gatherer(feeder.network)
        self._sensitivity = VoltageSensitivity(feeder.network)
        self._estimator = Estimator(feeder.network, self._sensitivity, feeder.step_s)
        self._reactive: tuple[Floats, ReactiveDispatch] | None = None
        self._last: _Answer | None = None

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        snapshot = self._estimator.complete(now_s, self.gatherer.snapshot(members), members)
        expected_pu = snapshot.expected_voltage_pu(self._sensitivity)
        low_pu, high_pu = self._band_pu
        heard_pu = expected_pu[snapshot.heard]
        # On short arrays, indexing by `argmin` takes a third of the time that `min` does.
        if not heard_pu.size or (
            low_pu <= heard_pu[heard_pu.argmin()] and heard_pu[heard_pu.argmax()] <= high_pu
        ):
            return {}
        hellos, offers = _offers(self._network.households, members)
        voltages = Voltages(expected_pu, self._band_pu, snapshot.heard)
        need = _Need(hellos, voltages, snapshot.next_kw, offers)
        if self._last is None or not self._last.holds_for(need):
            self._last = self._support(need)
        for measure, outcome, detail in self._last.measures:
            self.journal.note(now_s, f"{measure}.{outcome}", detail=detail)
        return self._last.requests

    def _support(self, need: _Need) -> _Answer:
        sensitivity, home_of = self._sensitivity, self._network.port_household
        lowest_kw, highest_kw, most_kvar, curtailable_kw = need.offers
        port_kvar, cut_kw = np.zeros_like(need.next_kw), np.zeros_like(curtailable_kw)

        outcome, transfer_kw = self._rebalancing.solve(
            need.voltages, need.next_kw, lowest_kw[home_of], highest_kw[home_of]
        )
        measures = [("rebalance", outcome, "")]
        if outcome is not Outcome.OPTIMAL:
            voltages = need.voltages.moved(sensitivity.of_kw(transfer_kw))
            heard_pu, (low_pu, high_pu) = voltages.expected_pu[voltages.watched], self._band_pu
            absorb = heard_pu.max() - high_pu >= low_pu - heard_pu.min()
            # An inverter that cannot help must not hold the other phases down to its own level.
            able = [None if h and "pv-kvar" in (h.lacks or ()) else h for h in need.hellos]
            outcome, port_kvar = self._reactive_dispatch(able).solve(voltages, most_kvar, absorb)
            measures.append(("reactive", outcome, ""))

            if outcome is not Outcome.OPTIMAL and self.may_curtail:
                reactive_pu = sensitivity.of_kvar(port_kvar)
                export_kw = curtailable_kw[home_of] * self._pv_share(need.hellos)
                # Under a power factor floor, reactive power may fall in step with the PV.
                full_effect_pu = sensitivity.of_kw(export_kw) - reactive_pu
                outcome, share = least_curtailment(voltages.moved(reactive_pu), full_effect_pu)
                measures.append(("curtail", outcome, f"{share:.1%} of export"))
                cut_kw = share * curtailable_kw
        return _Answer(need, measures, self._requests(need, transfer_kw, port_kvar, cut_kw))

    def _requests(
        self, need: _Need, transfer_kw: Floats, port_kvar: Floats, cut_kw: Floats
    ) -> dict[str, Request]:
        """For the homes of which anything is asked."""
        network, home_of = self._network, self._network.port_household
        transfer_kw, kvar = (
            transfer_kw.round(_DIGITS),
            np.bincount(home_of, port_kvar).round(_DIGITS),
        )
        export_kw = (-np.bincount(home_of, need.next_kw) - cut_kw).round(_DIGITS)
        transfers = np.bincount(home_of, transfer_kw != 0) > 0
        requests = {}
        for home in np.flatnonzero(transfers | (kvar != 0) | (cut_kw != 0)).tolist():
            name = network.households[home]
            requests[name] = Request(
                shift_kw=tuple(transfer_kw[network.ports_of[name]].tolist())
                if transfers[home]
                else None,
                pv_kvar=float(kvar[home]) or None,
                export_limit_kw=max(0.0, float(export_kw[home])) if cut_kw[home] else None,
            )
        return requests

    def _pv_share(self, hellos: Sequence[Hello | None]) -> Floats:
        """`(ports,)`: each port's share of its home's PV."""
        share = np.zeros(self._network.ports)
        for hello, ports in zip(hellos, self._network.ports_of.values(), strict=True):
            if hello and (pv_phases := hello.pv_phases):
                share[ports] = [(phase in pv_phases) / len(pv_phases) for phase in hello.phases]
        return share

    @cached_property
    def _rebalancing(self) -> Rebalancing:
        return Rebalancing(self._network, self._sensitivity)

    def _reactive_dispatch(self, hellos: Sequence[Hello | None]) -> ReactiveDispatch:
        """The problem is stated again only when the inverters present have changed."""
        pv_share, balance = self._pv_share(hellos), self.feeder.settings.reactive_balance
        if self._reactive is None or not np.array_equal(self._reactive[0], pv_share):
            dispatch = ReactiveDispatch(self._network, self._sensitivity, pv_share, balance)
            self._reactive = pv_share, dispatch
        return self._reactive[1]


def _offers(
    households: Sequence[str], members: Mapping[str, Member]
) -> tuple[list[Hello | None], Floats]:
    hellos: list[Hello | None] = []
    offers: list[float] = []
    for name in households:
        if (member := members.get(name)) is not None and (said := member.report) is not None:
            hellos.append(member.hello)
            offers += said.shift_min_kw, said.shift_max_kw, said.pv_kvar_max, said.curtailable_kw
        else:
            hellos.append(None)
            offers += 0.0, 0.0, 0.0, 0.0
    return hellos, floats(offers).reshape(-1, 4).T
