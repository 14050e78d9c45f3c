"""Homes keep their own plans. When voltage is about to leave its limits, the coordinator asks for
the cheapest support first: phase rebalancing, then reactive power, then curtailment if allowed.
"""

from collections.abc import Mapping

import numpy as np

from feederflex_coordinator.estimation import Estimator
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.members import Member
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.snapshot import Snapshot, take_snapshot
from feederflex_coordinator.strategies.base import Strategy
from feederflex_coordinator.support import (
    ReactiveDispatch,
    Rebalancing,
    Voltages,
    least_curtailment,
)
from feederflex_physics.arrays import Floats
from feederflex_physics.sensitivity import no_load_sensitivity
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Report, Request

_DIGITS = 3  # requests are in whole watts, so that solver noise does not cause new commands


class Distributed(Strategy):
    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        super().__init__(feeder, journal)
        self.may_curtail = feeder.settings.curtailment
        network = feeder.network
        self._sensitivity = no_load_sensitivity(network)
        self._estimator = Estimator(network, self._sensitivity, feeder.step_s)
        self._rebalancing = Rebalancing(network, self._sensitivity.per_kw)
        self._reactive: tuple[Floats, ReactiveDispatch] | None = None

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        snapshot = self._estimator.complete(
            now_s, take_snapshot(self.feeder.network, members), members
        )
        expected_pu = snapshot.expected_voltage_pu(self._sensitivity)
        low_pu, high_pu = self.feeder.target_band_pu
        heard_pu = expected_pu[snapshot.heard]
        if not heard_pu.size or (low_pu <= heard_pu.min() and heard_pu.max() <= high_pu):
            return {}
        return self._support(now_s, members, snapshot, expected_pu)

    def _support(
        self, now_s: float, members: Mapping[str, Member], snapshot: Snapshot, expected_pu: Floats
    ) -> dict[str, Request]:
        network, sensitivity = self.feeder.network, self._sensitivity
        reports = [
            member.report if (member := members.get(name)) else None for name in network.households
        ]
        lowest_kw, highest_kw, most_kvar, curtailable_kw = np.array([_offer(r) for r in reports]).T
        pv_share = self._pv_share(members)
        port_kvar, cut_kw = np.zeros(network.ports), np.zeros(len(reports))

        outcome, shift_kw = self._rebalancing.solve(
            self._voltages(snapshot, expected_pu),
            snapshot.next_kw,
            lowest_kw[network.port_household],
            highest_kw[network.port_household],
        )
        self.journal.note(now_s, f"rebalance.{outcome}")
        voltages = self._voltages(snapshot, expected_pu + sensitivity.per_kw @ shift_kw)

        if outcome is not Outcome.OPTIMAL:
            heard_pu = voltages.expected_pu[snapshot.heard]
            absorb = heard_pu.max() - voltages.band_pu[1] >= voltages.band_pu[0] - heard_pu.min()
            # An inverter that cannot help must not hold the other phases down to its own level.
            lacks = (members[n].hello.lacks if n in members else () for n in network.households)
            able = np.array(["pv-kvar" not in (each or ()) for each in lacks])
            outcome, port_kvar = self._reactive_dispatch(pv_share * able[:, None]).solve(
                voltages, most_kvar, absorb
            )
            self.journal.note(now_s, f"reactive.{outcome}")

        if outcome is not Outcome.OPTIMAL and self.may_curtail:
            reactive_pu = sensitivity.per_kvar @ port_kvar
            # Under a power factor floor, reactive power may fall in step with the PV.
            full_effect_pu = sensitivity.per_kw @ (curtailable_kw @ pv_share) - reactive_pu
            voltages = self._voltages(snapshot, voltages.expected_pu + reactive_pu)
            outcome, share = least_curtailment(voltages, full_effect_pu)
            self.journal.note(now_s, f"curtail.{outcome}", detail=f"{share:.1%} of export")
            cut_kw = share * curtailable_kw

        return {
            report.household: _request(report, shift_kw[ports], port_kvar[ports].sum(), cut)
            for report, ports, cut in zip(reports, network.ports_of.values(), cut_kw, strict=True)
            if report
        }

    def _voltages(self, snapshot: Snapshot, expected_pu: Floats) -> Voltages:
        return Voltages(expected_pu, self.feeder.target_band_pu, snapshot.heard)

    def _pv_share(self, members: Mapping[str, Member]) -> Floats:
        """`(homes, ports)`: how each home's PV is spread over its ports."""
        network = self.feeder.network
        share = np.zeros((len(network.households), network.ports))
        for row, (name, ports) in zip(share, network.ports_of.items(), strict=True):
            if name in members and (pv_phases := members[name].hello.pv_phases):
                row[ports] = [(p in pv_phases) / len(pv_phases) for p in members[name].hello.phases]
        return share

    def _reactive_dispatch(self, pv_share: Floats) -> ReactiveDispatch:
        """The problem is stated again only when the inverters present have changed."""
        if self._reactive is None or not np.array_equal(self._reactive[0], pv_share):
            balance = self.feeder.settings.reactive_balance
            per_kvar = self._sensitivity.per_kvar
            self._reactive = (
                pv_share,
                ReactiveDispatch(self.feeder.network, per_kvar, pv_share, balance),
            )
        return self._reactive[1]


def _offer(report: Report | None) -> tuple[float, float, float, float]:
    if report is None:
        return 0.0, 0.0, 0.0, 0.0
    return report.shift_min_kw, report.shift_max_kw, report.pv_kvar_max, report.curtailable_kw


def _request(report: Report, shift_kw: Floats, kvar: float, cut_kw: float) -> Request:
    shifts = tuple(round(kw, _DIGITS) for kw in shift_kw.tolist())
    export_kw = max(0.0, round(float(-sum(report.next_kw) - cut_kw), _DIGITS))
    return Request(
        shift_kw=shifts if any(shifts) else None,
        pv_kvar=round(float(kvar), _DIGITS) or None,
        export_limit_kw=export_kw if cut_kw else None,
    )
