import math

import pytest
from msgspec.structs import astuple

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import Setpoint
from feederflex_agents.planner.problem import Preferences
from feederflex_agents.policies.rule import SelfConsumption
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Command, Hello, Refusal, Report, Request, Welcome
from tests.agents.homes import home, measured

CHARGE = Request(battery_kw=2.0)


def joined(report_every_s=0.0, **changes):
    journal, household = Journal(), home(**changes)
    core = HouseholdCore(household, SelfConsumption(household, None, journal), journal, True)
    core.receive(0, Welcome(5, report_every_s))
    return core, journal


def test_commands_hold_until_they_expire_and_old_ones_are_ignored():
    core, journal = joined()
    cycles = [
        # time, arriving, battery_kw (the home alone would cover its 1 kW load)
        (0, None, -1),
        (60, Command(5, 2, 180, CHARGE), 2),
        (120, Command(5, 1, 999, Request(battery_kw=5.0)), 2),  # overtaken on the way
        (180, None, -1),
        (240, Command(5, 2, 999, CHARGE), -1),  # replayed
        (300, Command(4, 9, 999, CHARGE), -1),  # from an earlier coordinator
        (360, Command(5, 3, 360, CHARGE), -1),  # expired on the way
        (420, Command(5, 4, 999, CHARGE), 2),
    ]
    for now_s, message, battery_kw in cycles:
        core.observe(now_s, measured())
        if message:
            core.receive(now_s, message)
        assert (core.act(now_s).battery_kw, core.in_fallback) == (battery_kw, battery_kw == -1)
    changes = [(event.time_s, event.kind) for event in journal.take() if "fallback" in event.kind]
    assert changes == [
        (0, "fallback.start"),
        (60, "fallback.end"),
        (180, "fallback.start"),
        (420, "fallback.end"),
    ]


@pytest.mark.parametrize(
    ("terms", "now", "request_", "expected"),
    [
        ({}, measured(), Request(battery_kw=99.0), Setpoint(6)),
        ({}, measured(soc=0.995), Request(battery_kw=99.0), Setpoint(3)),
        ({"reserve_soc": 0.5}, measured(), Request(battery_kw=-3.0), Setpoint(0)),
        ({"battery_export": False}, measured(), Request(battery_kw=-3.0), Setpoint(-1)),
        ({}, measured(pv_kw=4, soc=1), Request(pv_kvar=9.0), Setpoint(0, pv_kvar=3)),
        ({}, measured(pv_kw=2, soc=1), Request(pv_power_factor=0.5), Setpoint(0, pv_kvar=1.5)),
        ({}, measured(pv_kw=4, soc=1), Request(export_limit_kw=1.0), Setpoint(0, pv_limit_kw=2)),
        ({}, measured(), Request(battery_kw=-5.0, export_limit_kw=1.0), Setpoint(-2, 0)),
    ],
)
def test_the_home_has_the_last_word(terms, now, request_, expected):
    core, _ = joined(preferences=Preferences(**terms))
    core.observe(0, now)
    core.receive(0, Command(5, 1, 60, request_))
    assert astuple(core.act(0))[:3] == pytest.approx(astuple(expected)[:3])


def test_a_phase_transfer_keeps_the_total_and_the_phase_rating():
    core, _ = joined()
    core.observe(0, measured(pv_kw=4))
    core.receive(0, Command(5, 1, 60, Request(shift_kw=(9.0, 0.0, 0.0))))
    assert core.act(0) == Setpoint(3, math.inf, 0, (1, -0.5, -0.5), (0, 0, 0))


def test_a_report_gives_the_intent_per_phase_and_the_support_on_offer():
    core, _ = joined()
    (report,) = core.observe(0, measured(pv_kw=4))
    assert report.next_kw == (1, -2, 1)
    assert report.next_kvar == (0, 0.2, 0)
    offer = report.shift_min_kw, report.shift_max_kw, report.pv_kvar_max, report.curtailable_kw
    assert offer == pytest.approx((-3, 1, 3, 0))


@pytest.mark.parametrize("news", [Refusal("not-joined"), Command(6, 1, 999)])
def test_it_says_hello_again_to_a_new_coordinator(news):
    core, _ = joined()
    core.receive(0, news)
    assert [type(message) for message in core.observe(60, measured())] == [Hello, Report]
    core.receive(60, Welcome(6, 0))
    core.receive(60, Command(6, 1, 999, CHARGE))
    assert core.act(60).battery_kw == 2


def test_an_unwatched_home_reports_seldom_until_its_command_expires():
    core, _ = joined(report_every_s=180)
    core.receive(0, Command(5, 1, 300))
    times_s = [now_s for now_s in range(0, 421, 60) if core.observe(now_s, measured())]
    assert times_s == [0, 180, 300, 360, 420]
