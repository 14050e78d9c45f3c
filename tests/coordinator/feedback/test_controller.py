"""One decision on the five-home street, at whose far end 6 kW from each port is too much."""

import numpy as np
import pytest

from feederflex_coordinator.feedback.controller import Feedback
from feederflex_coordinator.state.estimation import Estimator
from feederflex_protocols.journal import Journal
from tests.coordinator.streets import five_homes, members_at, voltages_pu

EXPORT_KVA = np.full(7, -6 + 0j)


class Street:
    """The supply is such that the highest voltage is `highest_pu` with no support."""

    def __init__(self, highest_pu, may_curtail=True):
        feeder = five_homes().feeder
        self.network, self.journal = feeder.network, Journal()
        self._offset_pu = highest_pu - voltages_pu(self.network, EXPORT_KVA).max()
        self._estimator = Estimator(feeder, self.journal)
        self._feedback = Feedback(self._estimator, self.journal, may_curtail)

    def voltages_pu(self, power_kva):
        return voltages_pu(self.network, power_kva) + self._offset_pu

    def members(self, now_s=0.0, **offers):
        return members_at(self.network, now_s, EXPORT_KVA, self.voltages_pu(EXPORT_KVA), **offers)

    def decide(self, members, now_s=0.0):
        self._feedback.observe(now_s, self._estimator.estimate(now_s, members))
        return self._feedback.requests(now_s, members)

    def obeyed_kva(self, requests):
        """Each home stores, then curtails, and spreads both over its phases."""
        power_kva = EXPORT_KVA.copy()
        for name, asked in requests.items():
            own = power_kva[self.network.ports_of[name]]
            limits_kw = asked.grid_min_kw, asked.pv_export_kw, asked.export_limit_kw
            export_kw = min([-own.real.sum(), *(abs(kw) for kw in limits_kw if kw is not None)])
            own[:] = (-export_kw + 1j * (asked.pv_kvar or 0)) / len(own)
        return power_kva

    def kinds(self):
        return [event.kind for event in self.journal.take()]


@pytest.mark.parametrize("heard_from_the_start", [True, False])
def test_a_limit_out_of_reach_is_said_and_not_curtailed_for(heard_from_the_start):
    street = Street(1.16)
    if not heard_from_the_start:
        street.decide({})
    requests = street.decide(street.members(60.0, curtailable_kw=1.0), 60.0)
    (said,) = (event for event in street.journal.take() if event.kind == "limit.unreachable")
    assert said.detail.startswith("Farm stays at 1.15")
    assert street.obeyed_kva(requests) == pytest.approx(EXPORT_KVA)
    assert requests["Farm"].voltage_max_pu > 1.16
