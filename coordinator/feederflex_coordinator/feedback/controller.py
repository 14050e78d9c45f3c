"""Feedback control: support for the worst of the last minutes, and standing limits for the rest.

    1. Estimate the network as it would be without support, and take the worst of `Recent`.
    2. Ask for phase transfer, reactive power and battery power, as far as each is needed.
    3. Give each home with PV an export limit: its peak, less its cut or plus its share of the room.

A limit costs nothing until the home reaches it, so it can be sent long before it is needed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from feederflex_coordinator.feedback.curvature import as_linear_pu
from feederflex_coordinator.feedback.margins import Margins
from feederflex_coordinator.feedback.measures import Measures, Support
from feederflex_coordinator.feedback.reach import Shortfall, shortfall, spare_kw
from feederflex_coordinator.feedback.recent import MEAN_S, Draw, Recent, Step, Worst
from feederflex_coordinator.feedback.standing import DIGITS, standing_requests
from feederflex_coordinator.feedback.support import Stress
from feederflex_coordinator.opf.linear_network import NetworkState
from feederflex_coordinator.state.estimation import Estimate, Estimator
from feederflex_coordinator.state.members import Member, are_late
from feederflex_physics.arrays import Complexes, Floats
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request

# Homes get their guards and limits once the network is this near to a limit.
_NEAR_PU, _NEAR_LOADING = 0.015, 0.15
# On a slow link, the cheap measures make room for this much more export than the peak so far.
_GROWTH = 0.05
# A limit that cannot be held is eased by this many times its shortfall. So homes are curtailed for
# it only if that removes nearly all of the excess.
_EASING = 20.0
# While nothing new is reported, the requests are worked out again only this often.
_SAME_FOR_S = 300


class Plan(NamedTuple):
    """A strategy's own dispatch: the members' draw under it, and the support that it asks for."""

    draw: Draw
    support_kva: Complexes


class Feedback:
    """With `limits_only`, as for an operating envelope, it asks no support and sets no guard."""

    def __init__(
        self, estimator: Estimator, journal: Journal, may_curtail: bool, limits_only: bool = False
    ) -> None:
        self._estimator, self._journal = estimator, journal
        self._may_curtail, self._limits_only = may_curtail, limits_only
        self._measures = Measures(estimator.linear, {}, 0.0)
        self._recent, self._margins = (
            Recent(estimator.linear),
            Margins(estimator.feeder, guarded=not limits_only),
        )
        self._last: tuple[Estimate, Step] | None = None
        self._given_kva: Complexes | None = None
        self._is_near, self._near_s, self._stale_s = False, -np.inf, -np.inf
        self._shortfall: Shortfall | None = None
        self._notes: list[tuple[str, str]] = []
        self._requests: dict[str, Request] = {}

    def observe(self, now_s: float, estimate: Estimate, plan: Plan | None = None) -> None:
        """Call it every step."""
        linear, snapshot = self._estimator.linear, estimate.snapshot
        if linear is not self._recent.linear:
            self._recent, self._shortfall = Recent(linear), None
        if estimate.tap_change_pu and self._last and self._last[0] is not estimate:
            self._recent.shift(estimate.tap_change_pu)
        if plan or self._last is None or self._last[0] is not estimate:
            draw = plan.draw if plan else Draw(estimate.next_kva * snapshot.heard, snapshot.offers)
            next_kva = np.where(snapshot.heard, draw.power_kva, estimate.next_kva)
            # What was metered includes the support given, so this takes it out again.
            metered = NetworkState(
                as_linear_pu(self._estimator.feeder, estimate.voltage_pu), estimate.loading
            )
            step = Step(linear.moved(metered, next_kva - estimate.power_kva), estimate.known, draw)
            self._last, self._given_kva = (estimate, step), plan.support_kva if plan else None
            self._is_near, self._stale_s = self._near(step, estimate), now_s
        self._recent.add(now_s, self._last[1])
        if self._is_near:
            self._near_s = now_s
            if self._margins.observe(now_s, estimate, self._shortfall):
                self._stale_s = now_s

    def requests(self, now_s: float, members: Mapping[str, Member]) -> dict[str, Request]:
        """They include the plan's phase transfers. With nothing to add, there are none."""
        assert self._last is not None
        estimate, step = self._last
        # A jump in export is the one surprise that can come from far inside the limits.
        may_jump = self._may_curtail and step.draw.offers.curtailable_kw.any()
        is_near = now_s - self._near_s < MEAN_S or self._limits_only
        if not (is_near or may_jump):
            return {}
        late = self._limits_only or are_late(members, self._estimator.feeder.step_s)
        if not (is_near or late):
            return {}
        if now_s >= self._stale_s:
            self._measures = self._measures.updated(self._estimator, members)
            self._requests = self._decide(estimate, members, late)
            self._stale_s = now_s + _SAME_FOR_S
        for kind, detail in self._notes:
            self._journal.note(now_s, kind, detail=detail)
        return self._requests

    def _near(self, step: Step, estimate: Estimate) -> bool:
        low_pu, high_pu = self._estimator.feeder.target_band_pu
        voltage_pu = np.array([step.state.voltage_pu, estimate.voltage_pu])[:, step.known]
        return bool(
            voltage_pu.max(initial=0) > high_pu - _NEAR_PU
            or voltage_pu.min(initial=2) < low_pu + _NEAR_PU
            or np.abs(step.state.loading).max(initial=0) > 1 - _NEAR_LOADING
        )

    def _decide(
        self, estimate: Estimate, members: Mapping[str, Member], late: bool
    ) -> dict[str, Request]:
        feeder, measures = self._estimator.feeder, self._measures
        worst = self._recent.worst(late, not estimate.snapshot.metered.all(), measures.pv_share > 0)
        planned = self._given_kva is not None
        support = self._support(self._margins.stress(estimate, worst, late, planned), worst, late)
        self._shortfall, self._notes = None, []
        if not support.holds:
            steps = self._recent.within(MEAN_S)
            self._shortfall = shortfall(
                feeder, measures, steps, support.power_kva, self._may_curtail
            )
            if detail := self._shortfall.worst(feeder):
                self._notes.append(("limit.unreachable", detail))
        limit_kw = np.full(len(measures.standing), np.inf)
        if self._may_curtail:
            limit_kw = self._export_limits_kw(estimate, support, worst.peak)
        self._notes += [(f"{name}.{outcome}", detail) for name, outcome, detail in support.taken]
        high_pu = feeder.voltage_max_pu + self._eased_pu()
        guard_pu = feeder.voltage_min_pu, np.maximum.reduceat(high_pu, measures.first_ports)
        return standing_requests(
            measures,
            members,
            support,
            worst.peak,
            limit_kw,
            None if self._limits_only else guard_pu,
        )

    def _support(self, stress: Stress, worst: Worst, late: bool) -> Support:
        """All but curtailment."""
        measures, exporting = self._measures, self._is_exporting(stress)
        support = Support(
            measures, stress, worst.peak if exporting else worst.trough, self._given_kva
        )
        if not self._limits_only:
            export_kw = worst.peak.power_kva.real.clip(max=0) * (measures.pv_share > 0)
            with support.allowing_for(_GROWTH * (late and exporting) * export_kw):
                support.rebalance()
                support.dispatch_reactive()
        if not (self._limits_only and exporting):  # there a home stores to hold its own limit
            support.dispatch_storage(charge=exporting)
        return support

    def _export_limits_kw(self, estimate: Estimate, support: Support, peak: Draw) -> Floats:
        """`(homes,)`, over the PV's phases. Curtailment is added to the support if it is needed."""
        measures, by_home = self._measures, self._measures.by_home
        export_kw = -by_home((peak.power_kva + support.power_kva).real * (measures.pv_share > 0))
        if not support.holds:
            most_kw = np.minimum(peak.offers.curtailable_kw - by_home(support.stored_kw), export_kw)
            support.curtail(self._curtailable, most_kw.clip(0))
        silent_kw = self._estimator.priors.pv_kw * ~estimate.snapshot.heard
        silent_share = silent_kw / by_home(silent_kw)[measures.home_of].clip(1e-9)
        growing = np.maximum(measures.pv_share, silent_share)
        more_kw = spare_kw(measures, self._curtailable(support.stress), growing)
        cut_kw = by_home(support.cut_kw)
        return np.asarray(export_kw + np.where(cut_kw > 10**-DIGITS, -cut_kw, more_kw))

    def _is_exporting(self, stress: Stress) -> bool:
        """Whether the trouble is too much export, rather than too much import."""
        if stress.overload > 0:
            worst = np.abs(stress.loading).argmax()
            return bool(self._measures.importing(stress.loading)[worst] < 0)
        return stress.under_pu <= max(stress.over_pu, 0)

    def _curtailable(self, stress: Stress) -> Stress:
        """Without what curtailment cannot mend: low voltage, import, and limits out of reach."""
        loading = stress.loading * (self._measures.importing(stress.loading) < 0)
        if self._shortfall:
            size = np.abs(loading)
            loading *= (size - _EASING * self._shortfall.overload).clip(0) / size.clip(1e-9)
        return stress._replace(band_pu=(0.0, stress.band_pu[1] + self._eased_pu()), loading=loading)

    def _eased_pu(self) -> Floats:
        short = self._shortfall
        return _EASING * short.over_pu if short else np.zeros(len(self._measures.home_of))
