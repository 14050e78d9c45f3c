from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import asdict

import feederflex
from feederflex_agents.core import HouseholdCore
from feederflex_agents.day import end_value, rest_of_day
from feederflex_agents.forecasts import make_forecaster
from feederflex_agents.policies.negotiator import Negotiator
from feederflex_coordinator.core import CoordinatorCore
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.settings import NegotiatedOptions
from feederflex_coordinator.state.roster import roster_of
from feederflex_coordinator.strategies.negotiated.negotiation import Negotiation
from feederflex_coordinator.strategies.negotiated.strategy import Negotiated
from feederflex_physics.sensitivity import VoltageSensitivity
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Offer
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.scenario.setup import load_setup
from tests.oracles.central_bills import central_cost

SCENARIO = "european-lv-high-pv"


class Street:
    """Both ends joined in memory, with a view of what passes between them."""

    def __init__(self, deaf=(), scenario=SCENARIO):
        self.setup = setup = load_setup(scenario, {"mode": "negotiated"})
        self.journal, self.plant, self.sent, self.deaf = Journal(), Plant(setup), [], deaf
        self.strategy = Negotiated(setup.feeder, self.journal)
        self.coordinator = CoordinatorCore(roster_of(setup.feeder), self.strategy, self.journal, 1)
        self.forecasters = [
            make_forecaster("hourly-mean", 60, home.recording) for home in setup.homes
        ]
        self.policies = [
            Negotiator(home.household, forecaster, self.journal)
            for home, forecaster in zip(setup.homes, self.forecasters, strict=True)
        ]
        self.agents = {
            p.home.name: HouseholdCore(p.home, p, self.journal, True) for p in self.policies
        }

    def step(self):
        now_s, agents = self.plant.now_s, self.agents.values()
        up = [
            m
            for agent, seen in zip(agents, self.plant.measure(), strict=True)
            for m in agent.observe(now_s, seen)
        ]
        first = True
        while up or first:
            self.sent += up
            down = [answer for message in up for answer in self.coordinator.receive(now_s, message)]
            down += self.coordinator.decide(now_s) if first else []
            heard = [
                (name, m) for name, m in down if not (name in self.deaf and isinstance(m, Offer))
            ]
            up, first = (
                [answer for name, m in heard for answer in self.agents[name].receive(now_s, m)],
                False,
            )
        self.plant.apply([agent.act(now_s) for agent in agents])

    def negotiations(self, steps):
        for _ in range(steps):
            self.step()
        return [event for event in self.journal.take() if event.kind.startswith("negotiation")]


@pytest.fixture(scope="module")
def agreed():
    street = Street()
    (event,) = street.negotiations(2)
    assert event.kind == "negotiation.optimal"
    return street


@pytest.mark.slow
def test_negotiation_gets_the_saving_of_the_central_solution(agreed):
    """The saving is against the same street and limits with its batteries idle."""
    homes, now_s = agreed.setup.homes, agreed.plant.now_s - 60
    days = [
        rest_of_day(h.household, f, now_s, 3600).intervals
        for h, f in zip(homes, agreed.forecasters, strict=True)
    ]
    batteries = [home.household.installation.battery for home in homes]
    values = [
        end_value(battery, day) if battery else 0
        for battery, day in zip(batteries, days, strict=True)
    ]
    plans = [policy._plan for policy in agreed.policies]
    ours = sum(
        plan.cost - 9 * value * plan.soc[-1] for plan, value in zip(plans, values, strict=True)
    )

    unloaded_pu = agreed.strategy.negotiation.unloaded.voltage_pu
    per_kw = VoltageSensitivity(agreed.setup.feeder.network).per_kw
    best = central_cost(homes, days, values, (unloaded_pu, per_kw, 1.098))

    def idle(home):
        installation = home.household.installation
        battery = installation.battery and replace(installation.battery, power_kw=0.0)
        return replace(
            home,
            household=replace(home.household, installation=replace(installation, battery=battery)),
        )

    baseline = central_cost(list(map(idle, homes)), days, values, (unloaded_pu, per_kw, 1.098))
    assert central_cost(homes, days, values) < best - 1  # the network does bind
    assert (baseline - ours) / (baseline - best) == pytest.approx(1, abs=0.01)
    assert (unloaded_pu + agreed.strategy.profiles_kw(24) @ per_kw.T).max() <= 1.098 + 1e-4


def test_its_messages_carry_no_load_pv_tariff_or_battery_data(agreed):
    sent = {
        (type(m).__name__, key)
        for m in agreed.sent
        for key, value in asdict(m).items()
        if value is not None and key != "v"
    }
    assert {kind for kind, _ in sent} == {"Hello", "Report", "Proposal"}
    assert {key for _, key in sent}.isdisjoint({"equipment", "state"})
    assert {key for kind, key in sent if kind == "Proposal"} == {
        "household",
        "round",
        "end_s",
        "step_s",
        "grid_kw",
        "flexible",
    }
    offers = [
        (m.shift_min_kw, m.shift_max_kw, m.pv_kvar_max)
        for m in agreed.sent
        if hasattr(m, "pv_kvar_max")
    ]
    assert not np.mod(offers, 0.5).any()


def test_a_warm_start_needs_fewer_rounds(european):
    """Homes with a quadratic wish to export 3 kW, on two like days."""
    feeder, options = european.feeder, NegotiatedOptions()
    negotiation = Negotiation(feeder, LinearNetwork(feeder.network), options)
    wish_kw, flexible = np.full((1, 79), -3.0), np.ones(79, dtype=bool)
    rounds = []
    for _ in range(2):
        negotiation.open(profiles_kw := wish_kw, np.zeros(79))
        while not negotiation.advance(profiles_kw, flexible):
            pull = negotiation.stiffness * negotiation.target_kw - negotiation.price
            profiles_kw = (wish_kw + pull) / (1 + negotiation.stiffness)
        rounds.append(negotiation.round)
    assert rounds[1] < 0.7 * rounds[0]


@pytest.mark.slow
def test_a_silent_home_drops_out_and_the_rest_agree():
    events = Street(deaf={"LOAD50"}, scenario="european-lv").negotiations(3)
    assert [(event.kind, event.household) for event in events] == [
        ("negotiation.silent", "LOAD50"),
        ("negotiation.optimal", ""),
    ]


def test_cut_short_it_is_still_safe():
    changes = {"time.day_start": "11:00", "time.days": 2 / 24, "battery.soc": 1, "pv.peak_kw": 5.5}
    changes |= {"options.negotiated.rounds": 1, "coordinator.curtailment": False}
    summary = feederflex.trial(SCENARIO, mode="negotiated", overrides=changes)
    assert summary["events"]["negotiation.timed-out"] == 1
    assert summary["overvoltage_minutes_10min"] == 0
    assert feederflex.trial(SCENARIO, mode="none", overrides=changes)["overvoltage_minutes"] > 100


def test_it_curtails_in_real_time_when_the_sun_is_far_above_its_forecast():
    changes = {"time.day_start": "11:00", "time.days": 0.5 / 24, "battery.soc": 1, "pv.peak_kw": 8}
    changes |= {"agent.pv_forecast_scale": 0.3, "coordinator.curtailment": False}
    changes |= {"options.negotiated.rounds": 1}
    without, negotiated = (
        feederflex.trial(SCENARIO, mode=mode, overrides=changes)["overvoltage_minutes"]
        for mode in ("distributed", "negotiated")
    )
    assert (without, negotiated) == (30, 0)


def on_the_small_street(**changes):
    street = {"feeder.source": str(Path(__file__).parents[4] / "examples" / "street")}
    street |= {"pv.homes": "all", "pv.peak_kw": 5, "battery.homes": "1", "time.step_s": 1200}
    street |= {"feeder.source_pu": 1.095, "tariff.windows": [], "tariff.buy_price": 0.25}
    return feederflex.trial(mode="negotiated", overrides=street | changes)


def test_negotiation_settles_in_a_currency_a_hundred_times_smaller():
    cents = {"tariff.buy_price": 25, "tariff.sell_price": 5, "agent.wear_cost": 20}
    whole, small = on_the_small_street(), on_the_small_street(**cents)
    assert "negotiation.optimal" in small["events"]
    assert small["curtailed_kwh"] == pytest.approx(whole["curtailed_kwh"], rel=0.1)
    assert whole["curtailed_kwh"] > 1


def test_a_negative_price_is_a_reason_to_curtail_only_with_the_owners_leave():
    negative = {"tariff.sell_price": -0.1}
    without = on_the_small_street(**negative)
    allowed = on_the_small_street(**negative, **{"agent.curtailment": True})
    assert allowed["export_kwh"] < 0.2 * without["export_kwh"]
