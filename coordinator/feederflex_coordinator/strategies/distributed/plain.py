"""The paper's scheme as it stands: support for the coming step's voltages, on the model's word."""

from collections.abc import Mapping

import numpy as np

from feederflex_coordinator.feedback.measures import Measures, Support
from feederflex_coordinator.feedback.recent import Draw
from feederflex_coordinator.feedback.standing import DIGITS
from feederflex_coordinator.feedback.support import Stress, least_curtailment
from feederflex_coordinator.state.estimation import Estimate, Estimator
from feederflex_coordinator.state.members import Member
from feederflex_physics.arrays import Floats
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request


class PlainSupport:
    def __init__(self, estimator: Estimator, journal: Journal, may_curtail: bool) -> None:
        self._estimator, self._journal, self._may_curtail = estimator, journal, may_curtail
        self._measures = Measures(estimator.linear, {}, 0.0)

    def observe(self, now_s: float, estimate: Estimate) -> None:
        self._estimate = estimate

    def requests(self, now_s: float, members: Mapping[str, Member]) -> dict[str, Request]:
        estimator, estimate = self._estimator, self._estimate
        sensitivity, more_kva = estimator.linear.sensitivity, estimate.next_kva - estimate.power_kva
        expected_pu = estimate.voltage_pu + sensitivity.change_pu(more_kva.real, more_kva.imag)
        band_pu, unrated = estimator.feeder.target_band_pu, np.zeros_like(estimate.loading)
        stress = Stress(expected_pu, band_pu, estimate.known, unrated, np.inf)
        if stress.holds:
            return {}
        self._measures = measures = self._measures.updated(estimator, members)
        support = Support(measures, stress, Draw(estimate.next_kva, estimate.snapshot.offers))
        support.rebalance()
        support.dispatch_reactive()
        cut_kw = np.zeros(len(measures.standing))
        if not support.holds and self._may_curtail:
            most_kw = support.draw.offers.curtailable_kw
            # Under a power factor floor, reactive power may fall in step with the PV.
            all_kw = most_kw[measures.home_of] * measures.pv_share
            outcome, share = least_curtailment(
                support.stress, sensitivity.change_pu(all_kw, -support.kvar)
            )
            support.taken.append(("curtail", outcome, f"{share:.1%} of export"))
            cut_kw = share * most_kw
        for measure, outcome, detail in support.taken:
            self._journal.note(now_s, f"{measure}.{outcome}", detail=detail)
        return self._requests(support, cut_kw)

    def _requests(self, support: Support, cut_kw: Floats) -> dict[str, Request]:
        """For the homes of which anything is asked."""
        network, by_home = self._estimator.feeder.network, self._measures.by_home
        transfer_kw, kvar = support.transfer_kw.round(DIGITS), by_home(support.kvar).round(DIGITS)
        export_kw = (-by_home(support.draw.power_kva.real) - cut_kw).round(DIGITS)
        transfers = by_home(np.abs(transfer_kw)) > 0
        requests = {}
        for home in np.flatnonzero(transfers | (kvar != 0) | (cut_kw != 0)).tolist():
            name = network.households[home]
            own_kw = tuple(transfer_kw[network.ports_of[name]].tolist())
            requests[name] = Request(
                shift_kw=own_kw if transfers[home] else None,
                pv_kvar=float(kvar[home]) or None,
                export_limit_kw=max(0.0, float(export_kw[home])) if cut_kw[home] else None,
            )
        return requests
