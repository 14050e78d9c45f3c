"""A core that hears of prices and forecasts while it runs."""

from dataclasses import replace

import numpy as np
import pytest

from feederflex_agents.forecasts import Recording
from feederflex_agents.live_data import LiveData
from feederflex_agents.planner.problem import Preferences
from feederflex_agents.spec import AgentSpec
from feederflex_physics.profile import Profile
from feederflex_physics.tariff import Tariff
from feederflex_protocols.codec import decode_upstream, encode
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Forecast, Proposal, Welcome
from feederflex_protocols.modes import find_mode
from tests.agents.homes import home, measured

MONDAY_S, HOUR_S, DAY_S = 1_717_977_600.0, 3600.0, 86_400.0  # 2024-06-10 00:00 UTC
YESTERDAY = Recording(*(Profile(MONDAY_S - DAY_S, DAY_S, np.full(2, kw)) for kw in (1.0, 0.0)))
CHEAP_NOW = [0.05] + [0.4] * 47


def hourly(values):
    return Profile(MONDAY_S, HOUR_S, np.array(values, dtype=float))


class Agent:
    """Its load is 1 kW, and its battery is empty."""

    def __init__(self, mode, live=True, **changes):
        self.live = LiveData(home(**changes)) if live else None
        spec = AgentSpec(home(**changes), YESTERDAY, find_mode(mode), live=self.live)
        self.core = spec.make_core(Journal())
        self.core.receive(MONDAY_S, Welcome(1, 0.0))

    def step(self, after_s, **values):
        self.sent = self.core.observe(MONDAY_S + after_s, measured(**{"soc": 0.1} | values))
        return self.core.act(MONDAY_S + after_s)

    def told(self, kind):
        return next((each for each in self.sent if isinstance(each, kind)), None)


@pytest.mark.parametrize("mode", ["local", "distributed", "envelope", "negotiated"])
def test_a_home_plans_again_when_prices_arrive(mode):
    agent = Agent(mode)
    assert agent.step(0).battery_kw == pytest.approx(0, abs=1e-6)
    agent.live.take("buy", hourly(CHEAP_NOW))
    assert agent.step(60).battery_kw > 5
    assert bool(agent.told(Proposal)) == (mode == "negotiated")


def test_a_sunny_forecast_takes_the_place_of_charging_from_the_grid():
    agent = Agent("local", tariff=Tariff(0.3, 0.0))
    agent.live.take("buy", hourly(CHEAP_NOW))
    assert agent.step(0).battery_kw > 5
    agent.live.take("pv", hourly([0] + [5] * 23))
    assert agent.step(60).battery_kw == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("mode", ["central", "envelope"])
def test_the_coordinator_is_told_at_once_and_only_of_news(mode):
    """The panels' peak is 5 kVA at 0.8, so 500 W/m² give 0.5 · 4 · 0.85 kW."""
    agent = Agent(mode)
    agent.step(0)
    agent.step(60)
    assert not agent.told(Forecast)
    agent.live.take("irradiance", hourly([500] * 4))
    agent.live.take("pv", hourly([3, 3, np.nan]))
    agent.live.take("sell", hourly([0.2] * 48))
    agent.step(120)
    assert agent.told(Forecast).pv_kw[:5] == pytest.approx([3, 1.7, 1.7, 0, 0])
    assert agent.told(Forecast).sell_price[0] == pytest.approx(0.2)


def test_a_selling_price_that_turns_negative_stops_the_export():
    agent = Agent("local", preferences=Preferences(curtailment=True))
    assert agent.step(0, pv_kw=4.0, soc=1.0).pv_limit_kw > 4
    agent.live.take("sell", hourly([-0.1] * 24))
    setpoint = agent.step(60, pv_kw=4.0, soc=1.0)
    assert setpoint.pv_limit_kw == pytest.approx(1 + setpoint.battery_kw)


def test_the_log_is_told_no_stand_in():
    live = LiveData(home())
    assert live.known_prices(MONDAY_S, {"buy"}) == (None, 0.05)
    live.take("buy", hourly([0.1]))
    live.advance(MONDAY_S)
    assert live.known_prices(MONDAY_S, {"buy"}) == (0.1, 0.05)
    assert live.known_prices(MONDAY_S + HOUR_S, {"buy"}) == (None, 0.05)


def test_a_home_goes_on_after_its_price_file_has_ended_and_says_so():
    """Field fault 23."""
    tariff = Tariff(0.3, 0.05, buy_profile=hourly(CHEAP_NOW[:24] * 3))
    agent = Agent("local", tariff=tariff)
    assert agent.live.ended_prices(MONDAY_S + 2.9 * DAY_S) == []
    assert agent.step(3 * DAY_S).battery_kw > 5
    assert agent.live.ended_prices(MONDAY_S + 3 * DAY_S) == ["buy"]
    padded = LiveData(home(tariff=replace(tariff, recorded_until_s=MONDAY_S + DAY_S)))
    assert padded.ended_prices(MONDAY_S + DAY_S) == ["buy"]


def test_a_forecast_that_reads_past_the_end_of_its_recording_gives_way_to_self_consumption():
    agent = Agent("local", forecast="perfect")
    assert agent.step(5 * DAY_S, pv_kw=3.0).battery_kw == pytest.approx(2)
    assert agent.live.forecast_has_ended


def test_tomorrows_prices_are_unknown_until_they_are_published():
    prices = hourly([0.1] * 24 + [0.2] * 24 + [0.3] * 24)
    tariff = Tariff(0.3, 0.05, buy_profile=prices, published_minute=13 * 60)
    agent = Agent("central", live=False, tariff=tariff)
    agent.step(13 * HOUR_S - 60)
    assert agent.told(Forecast).buy_price == pytest.approx([0.1] * 27)
    agent.step(13 * HOUR_S)
    assert agent.told(Forecast).buy_price == pytest.approx([0.1] * 11 + [0.2] * 16)
    agent.step(DAY_S + 12 * HOUR_S)
    assert agent.told(Forecast).buy_price == pytest.approx([0.2] * 27)


@pytest.mark.parametrize("mode", ["local", "distributed", "envelope", "negotiated", "central"])
def test_any_prices_with_gaps_give_a_set_point_within_the_battery(mode):
    """Selling may pay more than buying costs, and either may be negative."""
    random, agent = np.random.default_rng(0), Agent(mode, preferences=Preferences(curtailment=True))
    for step in range(4):
        for name in "buy", "sell", "pv":
            values = random.normal(0.1, 0.5, 30)
            agent.live.take(name, hourly(np.where(random.random(30) < 0.2, np.nan, values)))
        assert abs(agent.step(step * 9 * HOUR_S, pv_kw=2.0, soc=0.5).battery_kw) <= 6
        for message in agent.sent:
            decode_upstream(encode(message))
