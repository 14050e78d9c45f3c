"""Plan each day inside the import and export limits that the coordinator sends ahead."""

import math
from itertools import pairwise

from feederflex_agents.day import Day
from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.envelope import room_between
from feederflex_agents.forecast_sender import ForecastSender
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_agents.policies.base import Disclosure
from feederflex_agents.policies.planned import DayAhead
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Envelope, Offer, Welcome


class InsideEnvelope(DayAhead):
    """The core holds the limits at every step. Planning for them leaves room in the battery."""

    disclosure = Disclosure.EQUIPMENT_AND_STATE

    def __init__(self, home: Household, forecaster: Forecaster, journal: Journal) -> None:
        super().__init__(home, forecaster, journal)
        self._sender = ForecastSender(home, forecaster)
        self._envelope: Envelope | None = None

    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        if self.home.installation.battery is None:  # with one, planning records it
            self.forecaster.record(now_s, measured.load_kw, measured.pv_kw)
        setpoint = super().decide(now_s, measured)
        self.outbox += self._sender.due(now_s, measured)
        return setpoint

    def receive(self, now_s: float, message: Welcome | Envelope | Offer) -> None:
        if isinstance(message, Welcome):
            self._sender.send_again()
        elif isinstance(message, Envelope):
            self._envelope, self.plan_due_s = message, -math.inf

    def plan_again(self) -> None:
        super().plan_again()
        self._sender.send_again()

    def day(self, now_s: float) -> Day:
        edges_s, intervals = super().day(now_s)
        if self._envelope is None or not intervals:
            return Day(edges_s, intervals)
        limited = []
        for each, span_s in zip(intervals, pairwise(edges_s), strict=True):
            room = room_between(self.home.installation, self._envelope, *span_s)
            limited.append(each._replace(limits=room.grid_limits(each.load_kw, each.pv_kw)))
        return Day(edges_s, limited)
