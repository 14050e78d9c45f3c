"""Tell the coordinator everything, and follow its set-points. Without them, self-consume."""

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.forecast_sender import ForecastSender
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_agents.policies.base import Disclosure
from feederflex_agents.policies.rule import SelfConsumption
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Envelope, Offer, Welcome


class Follower(SelfConsumption):
    disclosure = Disclosure.EQUIPMENT_AND_STATE

    def __init__(self, home: Household, forecaster: Forecaster, journal: Journal) -> None:
        super().__init__(home, forecaster, journal)
        self._sender = ForecastSender(home, forecaster)

    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        self.forecaster.record(now_s, measured.load_kw, measured.pv_kw)
        self.outbox += self._sender.due(now_s, measured)
        return super().decide(now_s, measured)

    def receive(self, now_s: float, message: Welcome | Envelope | Offer) -> None:
        if isinstance(message, Welcome):
            self._sender.send_again()

    def plan_again(self) -> None:
        self._sender.send_again()
