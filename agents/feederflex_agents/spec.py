"""All that an agent starts from, in a simulation and in a house alike."""

from dataclasses import dataclass, field, replace

from feederflex_agents.converter_core import ConverterCore
from feederflex_agents.core import HouseholdCore
from feederflex_agents.forecasts import Recording, make_forecaster
from feederflex_agents.head_meter import HeadMeterCore
from feederflex_agents.household import Household
from feederflex_agents.live_data import LiveCore, LiveData, LiveForecaster
from feederflex_agents.policies.base import Policy
from feederflex_physics.installation import Control
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import HEAD_METER
from feederflex_protocols.modes import Mode, load_class


@dataclass(frozen=True)
class AgentSpec:
    """`known` is what the home has on record of its load and PV. A service adds `live`."""

    household: Household
    known: Recording | None
    mode: Mode
    live: LiveData | None = field(default=None, kw_only=True)

    def make_core(self, journal: Journal) -> HouseholdCore:
        home = self.household
        forecaster = make_forecaster(home.forecast, home.step_s, self.known)
        if home.name == HEAD_METER and not self.mode.island:
            return HeadMeterCore(home, Policy(home, forecaster, journal), journal, coordinated=True)
        make_policy, coordinated = load_class(self.mode.policy), bool(self.mode.strategy)
        if not self.mode.island and (self.live or home.tariff.published_minute is not None):
            live = self.live or LiveData(home)
            policy = make_policy(live.in_view_of(home), LiveForecaster(forecaster, live), journal)
            return LiveCore(policy, journal, coordinated, live)
        kind = ConverterCore if self.mode.island else HouseholdCore
        return kind(home, make_policy(home, forecaster, journal), journal, coordinated)


def without_controls(spec: AgentSpec, unsupported: tuple[Control, ...]) -> AgentSpec:
    home = spec.household
    return replace(
        spec,
        household=replace(home, installation=replace(home.installation, unsupported=unsupported)),
    )
