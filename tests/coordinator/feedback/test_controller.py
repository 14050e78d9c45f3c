"""One decision on the five-home street, at whose far end 6 kW from each port is too much."""

import numpy as np
import pytest
from msgspec.structs import replace

from feederflex_coordinator.feedback.controller import Feedback
from feederflex_coordinator.state.estimation import Estimator
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request
from tests.coordinator.streets import five_homes, members_at, voltages_pu

EXPORT_KVA = np.full(7, -6 + 0j)
# The limit, less the margin, what one violation adds to that, and a linear model's error.
LOWEST_PU = 1.1 - 0.002 - 0.0025 - 0.002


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


OFFERS = {"pv_kvar_max": 1.0, "charge_kw": 1.0, "curtailable_kw": 6.0}


@pytest.mark.parametrize(
    ("highest_pu", "measures"),
    [
        (1.095, []),
        (1.0985, ["rebalance", "reactive"]),
        (1.103, ["rebalance", "reactive", "storage"]),
        (1.115, ["rebalance", "reactive", "storage", "curtail"]),
    ],
)
def test_each_measure_is_taken_only_if_the_cheaper_ones_were_not_enough(highest_pu, measures):
    street = Street(highest_pu)
    requests = street.decide(street.members(**OFFERS))
    outcomes = ["relaxed"] * (len(measures) - 1) + ["optimal"]
    assert street.kinds() == [f"{a}.{b}" for a, b in zip(measures, outcomes, strict=False)]
    stored = [asked.grid_min_kw is not None for asked in requests.values()]
    assert any(stored) == ("storage" in measures)
    uncurtailed = {name: replace(asked, pv_export_kw=None) for name, asked in requests.items()}
    cut_kw = (street.obeyed_kva(requests) - street.obeyed_kva(uncurtailed)).real.sum()
    assert (cut_kw > 0.01) == ("curtail" in measures)
    assert LOWEST_PU < street.voltages_pu(street.obeyed_kva(requests)).max() < 1.1


def test_no_export_is_limited_unless_curtailment_is_allowed():
    street = Street(1.115, may_curtail=False)
    requests = street.decide(street.members(**OFFERS)).values()
    assert {(a.pv_export_kw, a.export_limit_kw, a.pv_limit_kw) for a in requests} == {(None,) * 3}
    assert "limit.unreachable" in street.kinds()


def test_an_agent_that_knows_no_standing_limits_is_still_curtailed():
    street = Street(1.115)
    members = street.members(curtailable_kw=6.0)
    for member in members.values():
        member.hello = replace(member.hello, standing=False)
    requests = street.decide(members)
    assert all(
        asked == Request(export_limit_kw=asked.export_limit_kw) for asked in requests.values()
    )
    assert LOWEST_PU < street.voltages_pu(street.obeyed_kva(requests)).max() < 1.1


def test_far_from_the_limits_nothing_is_asked_unless_the_link_is_slow():
    street = Street(1.07)
    assert street.decide(street.members(**OFFERS)) == {}
    members = street.members(60.0, **OFFERS)
    for member in members.values():
        member.round_trip_s = 180
    requests = street.decide(members, 60.0)
    assert street.obeyed_kva(requests) == pytest.approx(EXPORT_KVA)
    assert requests["Mill 1"].pv_export_kw < 30
