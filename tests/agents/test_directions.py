"""A home's core and the coordinator's, joined in memory, under the operator's directions."""

import random

import pytest
from msgspec.structs import replace

from feederflex_agents.directions import Consent
from feederflex_agents.planner.problem import Preferences
from feederflex_agents.spec import AgentSpec
from feederflex_coordinator.core import CoordinatorCore
from feederflex_coordinator.state.direction import Direction
from feederflex_coordinator.state.roster import Roster
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.codec import decode_downstream, decode_upstream, encode
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Command, Directive, Forecast, Limit, Request
from feederflex_protocols.modes import MODES, Mode
from tests.agents.homes import home, measured

ROSTER = Roster({"home": (0, 1, 2)}, {"home": 0.001}, 180)
SUNNY = measured(load_kw=1, pv_kw=4)


class Absorb(Strategy):
    def decide(self, now_s, members):
        self.seen = members
        return dict.fromkeys(members, Request(pv_kvar=1.0))


class Street:
    """The home is deployed in `rule`. With no `modes`, it takes no directive, as of old."""

    def __init__(self, *modes, **changes):
        self.spec, self.now_s = AgentSpec(home(**changes), None, MODES["rule"]), 86_400.0
        self.consent = modes and Consent("rule", {name: MODES[name] for name in modes}, {})
        self.strategy, self.sent = Absorb(None, Journal()), []
        self.coordinator = CoordinatorCore(ROSTER, self.strategy, Journal(), 1)
        self.start_agent()
        self.direct("rule")

    def start_agent(self, saved=None):
        self.agent = self.spec.make_core(Journal())
        if self.consent:
            self.agent.accept_directions(self.consent)
        self.agent.restore(self.now_s, saved or {})

    def direct(self, mode, **limits):
        self.deliver(self.coordinator.direct(Direction("rule", mode, **limits)))

    def deliver(self, addressed):
        for _, message in addressed:
            self.agent.receive(self.now_s, decode_downstream(encode(message)))

    def step(self, now=SUNNY, steps=1, linked=True):
        for _ in range(steps):
            self.now_s += 60
            for message in self.agent.observe(self.now_s, now) * linked:
                self.sent.append(message := decode_upstream(encode(message)))
                self.deliver(self.coordinator.receive(self.now_s, message))
            self.deliver(self.coordinator.decide(self.now_s) * linked)
            setpoint = self.agent.act(self.now_s)
        return setpoint

    @property
    def hello(self):
        return self.coordinator.members["home"].hello


def grid_kw(now, setpoint):
    return now.load_kw - min(now.pv_kw, setpoint.pv_limit_kw) + setpoint.battery_kw


def test_a_home_changes_its_mode_and_keeps_it_through_a_restart():
    street = Street("rule", "none")
    assert street.step().battery_kw == 3
    street.direct("none")
    changed = street.step(steps=2)
    assert (changed.battery_kw, changed.pv_kvar, street.hello.mode) == (0, 1, "none")
    street.start_agent(street.agent.save())
    assert street.step(linked=False).battery_kw == 0


def test_a_mode_that_the_config_lacks_is_declined_and_nothing_is_disclosed_or_obeyed():
    street = Street("rule")
    street.step()
    street.direct("central")
    setpoint = street.step(steps=2)
    assert (setpoint.battery_kw, setpoint.pv_kvar, street.agent.in_fallback) == (3, 0, False)
    assert (street.hello.equipment, street.strategy.seen["home"].report.pv_kvar_max) == (None, 0)
    assert street.coordinator.direction.obstacles(street.hello) == [
        "its config does not allow mode central"
    ]
    street.agent.receive(street.now_s, Command(1, 99, street.now_s + 99, Request(battery_kw=-1)))
    assert street.agent.act(street.now_s).battery_kw == 3


def test_a_day_in_a_mode_without_forecasts_leaves_history_for_the_next():
    street = Street("rule", "central")
    street.step(steps=1500)
    street.direct("central")
    street.step(steps=2)
    forecast = next(each for each in street.sent if isinstance(each, Forecast))
    assert forecast.pv_kw == pytest.approx([4] * len(forecast.pv_kw))
    assert street.hello.equipment.battery.capacity_kwh == 10


def test_a_lost_directive_is_sent_again():
    street = Street("rule", "none")
    street.step()
    assert isinstance(street.coordinator.direct(Direction("rule", "none"))[0][1], Directive)
    assert street.step(steps=3).battery_kw == 0
    assert street.coordinator.direct(Direction("rule", "none")) == []


def test_a_pause_releases_the_devices_unless_a_limit_stands():
    street, full = Street("rule"), measured(1, 4, soc=1)
    street.step()
    street.direct(None, export_limit=Limit(0, street.now_s + 150))
    assert grid_kw(full, street.step(full)) == 0
    assert not street.agent.releases(street.now_s)
    street.start_agent(street.agent.save())
    street.step(steps=2, linked=False)
    assert street.agent.releases(street.now_s)
    street.direct("rule")
    assert street.step(steps=2).pv_kvar == 1
    assert not street.agent.releases(street.now_s)


def test_a_limit_holds_without_the_coordinator_and_ends_on_time():
    street, full = Street("none", "rule"), measured(1, 4, soc=1)
    street.step()
    street.direct("none", export_limit=Limit(1, street.now_s + 600))
    stored = street.step()
    assert (stored.battery_kw, grid_kw(SUNNY, stored)) == (2, -1), "the battery comes first"
    street.start_agent(street.agent.save())
    assert grid_kw(full, street.step(full, steps=8, linked=False)) == -1
    assert grid_kw(full, street.step(full, linked=False)) == -3


def test_limits_hold_as_far_as_the_battery_and_its_owner_allow():
    draw = random.Random(0)
    for _ in range(100):
        street = Street("none", "rule", preferences=Preferences(reserve_soc=0.3))
        now = measured(draw.uniform(0, 9), draw.uniform(0, 5), draw.choice([0.2, 0.3, 0.6, 1]))
        street.step(now)
        exports, imports = (Limit(draw.uniform(0, 3), 1e9) for _ in range(2))
        street.direct(
            draw.choice(["none", "rule", None]), export_limit=exports, import_limit=imports
        )
        setpoint, lowest_kw = street.step(now), -6 * (now.soc > 0.3)
        assert lowest_kw <= setpoint.battery_kw <= 6 * (now.soc < 1)
        most_kw = max(imports.kw, now.load_kw - now.pv_kw + lowest_kw)
        assert -exports.kw - 1e-9 <= grid_kw(now, setpoint) <= most_kw + 1e-9


def test_an_agent_that_takes_no_directive_is_limited_by_requests_and_named():
    street, full = Street(), measured(1, 4, soc=1)
    assert street.step().pv_kvar == 1
    direction = Direction("rule", None, Limit(1, 1e9), Limit(2, 1e9))
    assert street.coordinator.direct(direction) == []
    setpoint = street.step(full)
    assert (setpoint.pv_kvar, grid_kw(full, setpoint)) == (0, -1)
    assert direction.obstacles(replace(street.hello, standing=False)) == [
        "its agent is too old to pause, and runs rule",
        "its agent is too old to limit its import",
    ]


def test_a_mode_that_cannot_start_is_not_claimed_and_fails_at_every_step():
    street = Street("rule")
    street.consent.modes["broken"] = Mode("builtins:object")
    street.step()
    with pytest.raises(TypeError):
        street.direct("broken")
    assert street.agent.hello().mode == "rule"
    with pytest.raises(TypeError):
        street.step()
    street.direct("rule")
    assert street.step().battery_kw > 0
