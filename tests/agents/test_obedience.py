"""The home has 5 kVA of PV and its load on phase b, and 2 kW of battery on each phase."""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from feederflex_agents.core import HouseholdCore
from feederflex_agents.planner.problem import Preferences
from feederflex_agents.policies.base import Policy
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Command, Envelope, Request, Welcome
from tests.agents.homes import INSTALLATION, home, installations, kw, measured

GUARDED = Request(pv_export_kw=99.0, voltage_min_pu=0.9, voltage_max_pu=1.1)


class Commanded:
    """A home whose own policy leaves the battery idle, under one command that never expires."""

    def __init__(self, request, installation=INSTALLATION, **terms):
        household = home(installation=installation, preferences=Preferences(**terms))
        self.core = HouseholdCore(household, Policy(household, None, Journal()), Journal(), True)
        self.core.receive(0, Welcome(1, 0))
        self.core.receive(0, Command(1, 1, 1e9, request))
        self._now_s = 0

    def step(self, load_kw=1.0, pv_kw=0.0, soc=0.5, bridged=False, **metered):
        """The battery's power, the PV's output, and the power drawn on each phase."""
        self._now_s += 60
        now = structs.replace(measured(load_kw, pv_kw, soc), **metered)
        (self.report,) = self.core.observe(self._now_s, now, bridged)
        self.setpoint = asked = self.core.act(self._now_s)
        pv_kw = min(pv_kw, asked.pv_limit_kw)
        even_kw = self.core.home.installation.per_phase(load_kw, asked.battery_kw, -pv_kw)
        moved_kw = asked.shift_kw or (0,) * len(even_kw)
        return asked.battery_kw, pv_kw, *map(sum, zip(even_kw, moved_kw, strict=True))


def without(*controls):
    return replace(INSTALLATION, unsupported=controls)


def on_b(voltage_pu, grid_kw):
    return {"voltage_pu": (1.0, voltage_pu, 1.0), "grid_kw": (0.0, grid_kw, 0.0)}


@pytest.mark.parametrize(
    ("installation", "pv_kw", "soc", "expected"),
    [
        # battery, PV, then the draw on a, b and c
        (INSTALLATION, 1.5, 0.5, (0, 1.5, 0, -0.5, 0)),
        (INSTALLATION, 3.0, 0.5, (1, 3, 0, -1, 0)),
        (INSTALLATION, 5.0, 0.5, (2, 4, 0, -1, 0)),  # the leg on b is at its rating
        (INSTALLATION, 5.0, 1.0, (0, 2, 0, -1, 0)),
        (without("shift"), 2.25, 0.5, (0.75, 2.25, 0.25, -1, 0.25)),
        (without("shift"), 4.0, 0.5, (3, 3, 1, -1, 1)),  # it stores no more than the surplus
        (without("curtail"), 5.0, 0.5, (2, 5, 0, -2, 0)),
        (replace(INSTALLATION, battery=None), 5.0, 0.0, (0, 2, 0, -1, 0)),
    ],
)
def test_an_export_limit_is_held_by_storing_and_then_by_curtailing(
    installation, pv_kw, soc, expected
):
    commanded = Commanded(Request(pv_export_kw=1.0), installation)
    assert commanded.step(1.0, pv_kw, soc) == pytest.approx(expected)


def test_the_battery_keeps_the_meter_between_its_limits_as_far_as_it_may():
    commanded = Commanded(Request(grid_min_kw=-1.0, grid_max_kw=2.0), reserve_soc=0.3)
    cycles = [
        # load, PV, state of charge, battery
        (1, 0, 0.5, 0),
        (1, 4, 0.5, 2),
        (5, 0, 0.5, -3),
        (9, 0, 0.5, -6),
        (5, 0, 0.3, 0),
        (1, 4, 1.0, 0),
    ]
    last_kw = 0.0
    for load_kw, pv_kw, soc, battery_kw in cycles:
        step = commanded.step(load_kw, pv_kw, soc, battery_kw=last_kw)
        assert step[:2] == pytest.approx((battery_kw, pv_kw))
        last_kw = battery_kw


def test_a_battery_that_tapers_is_not_counted_on_for_more_than_it_takes():
    commanded = Commanded(Request(pv_export_kw=1.0), replace(INSTALLATION, phases=(1,)))
    cycles = [
        # taken in the last step, then asked of the battery, PV, and on offer
        (0.0, 3.0, 5.0, 4.0),
        (3.0, 3.0, 5.0, 4.0),
        (2.0, 2.12, 4.0, 2.0),  # 2 % of its rating more, to find out if it can
        (1.5, 1.62, 3.5, 1.5),
        (0.0, 0.12, 2.0, 0.0),
        (0.12, 3.0, 5.0, 4.0),
    ]
    for taken_kw, *expected in cycles:
        metered = {"voltage_pu": (1.0,), "grid_kw": (0.0,), "grid_kvar": (0.0,)}
        battery_kw, pv_kw, _ = commanded.step(1, 5, battery_kw=taken_kw, **metered)
        assert [battery_kw, pv_kw, commanded.report.charge_kw] == pytest.approx(expected)


def test_a_device_that_does_not_meter_its_battery_is_not_taken_to_taper():
    """`battery_kw` is optional in a measurement, and is then always 0."""
    commanded = Commanded(Request(pv_export_kw=1.0))
    for _ in range(3):
        assert commanded.step(1, 3) == pytest.approx((1, 3, 0, -1, 0))
        assert commanded.report.charge_kw == 2


def test_the_guard_cuts_in_proportion_to_the_excess_and_lets_go_by_degrees():
    commanded = Commanded(GUARDED)
    cycles = [
        # the last step's voltage and draw on b, then the draw that follows
        (1.09, -4.0, -4.0),
        (1.11, -4.0, -3.0),  # a quarter of the excess at which all export stops
        (1.12, -3.0, -1.5),
        (1.10, -1.5, -1.5),
        (1.098, -1.5, -1.875),  # half of 15 % of 5 kVA
        (1.09, -1.875, -2.625),
        (1.15, -2.625, 0.0),
    ]
    for voltage_pu, grid_kw, expected_kw in cycles:
        assert commanded.step(1, 5, 1.0, **on_b(voltage_pu, grid_kw))[3] == pytest.approx(
            expected_kw
        )
    draws_kw = [commanded.step(1, 5, 1.0, **on_b(1.05, 0.0))[3] for _ in range(7)]
    assert draws_kw == pytest.approx([-0.75, -1.5, -2.25, -3, -3.75, -4, -4])


def test_without_an_export_limit_the_guard_absorbs_and_stores_but_never_curtails():
    commanded = Commanded(structs.replace(GUARDED, pv_export_kw=None))
    commanded.step(1, 4)
    assert commanded.step(1, 4, **on_b(1.2, -3.0)) == pytest.approx((2, 4, 0, -1, 0))
    assert commanded.setpoint.pv_kvar == pytest.approx(3)


@pytest.mark.parametrize(
    ("voltage_pu", "soc", "battery_kw"),
    [(0.91, 0.5, 0), (0.89, 0.5, -1.5), (0.8, 0.5, -4), (0.89, 0.3, 0)],
)
def test_the_guard_discharges_against_low_voltage_within_the_owners_terms(
    voltage_pu, soc, battery_kw
):
    commanded = Commanded(GUARDED, reserve_soc=0.3, battery_export=False)
    commanded.step(4)
    assert commanded.step(4, 0, soc, **on_b(voltage_pu, 4.0))[0] == pytest.approx(battery_kw)


def test_the_guard_ends_with_its_command():
    commanded = Commanded(GUARDED)
    commanded.step(1, 5, 1.0)
    assert commanded.step(1, 5, 1.0, **on_b(1.2, -4.0))[1] == 1
    commanded.core.receive(120, Command(1, 2, 1e9))
    assert commanded.step(1, 5, 1.0, **on_b(1.2, 0.0))[1] == 5
    commanded.core.receive(180, Command(1, 3, 1e9, GUARDED))
    assert commanded.step(1, 5, 1.0, **on_b(1.1, -4.0))[1] == 5


def test_the_guard_lets_go_when_the_meter_fails():
    commanded = Commanded(GUARDED)
    commanded.step(1, 5, 1.0)
    assert commanded.step(1, 5, 1.0, **on_b(1.2, -4.0))[1] == 1
    assert commanded.step(1, 5, 1.0, bridged=True, **on_b(1.2, 0.0))[1] == 5
    assert commanded.step(1, 5, 1.0, **on_b(1.12, -4.0))[1] == pytest.approx(3)


@pytest.mark.parametrize(
    ("asked", "expected_kw"),
    [
        (Request(shift_kw=(-1.0, 0.5, 0.5)), [0, 3, 0]),
        (Request(shift_kw=(-1.0, 0.5, 0.5), grid_max_kw=3.0), [-1, 3.5, 0.5]),
        (Request(shift_kw=(-1.0, 0.5, 0.5), pv_export_kw=3.0), [-1, 3.5, 0.5]),
    ],
)
def test_a_standing_limit_takes_the_place_of_the_day_ahead_envelope(asked, expected_kw):
    commanded, none = Commanded(asked), (0.0, 0.0, 0.0)
    commanded.core.receive(0, Envelope(1, 1, 0, 3600, ((0.0,),) * 3, ((0.0,),) * 3, none, none))
    assert commanded.step(3)[2:] == pytest.approx(expected_kw)


@settings(max_examples=300)
@given(
    asked=st.builds(
        Request,
        battery_kw=st.none() | kw(-8, 8),
        shift_kw=st.none() | st.tuples(kw(-4, 4), kw(-4, 4), kw(-4, 4)),
        pv_kvar=st.none() | kw(-5, 5),
        grid_min_kw=st.none() | kw(-5, 0),
        grid_max_kw=st.none() | kw(0, 5),
        pv_export_kw=kw(0, 4),
    ),
    present=st.tuples(kw(0, 6), kw(0, 5), st.sampled_from([0.3, 0.301, 0.6, 0.999, 1.0])),
    load_phases=st.sampled_from([(1,), (0, 1), (0, 1, 2)]),
    unsupported=st.sampled_from([(), ("shift",)]),
    may_export=st.booleans(),
)
def test_an_export_limit_holds_for_any_present_power_within_terms_and_ratings(
    asked, present, load_phases, unsupported, may_export
):
    installation = replace(INSTALLATION, load_phases=load_phases, unsupported=unsupported)
    commanded = Commanded(asked, installation, reserve_soc=0.3, battery_export=may_export)
    battery_kw, pv_kw, *grid_kw = commanded.step(*present)
    load_kw, available_kw, soc = present
    export_kw = -sum(grid_kw[phase] for phase in load_phases)
    assert export_kw <= asked.pv_export_kw + 1e-9
    assert pv_kw == available_kw or export_kw == pytest.approx(asked.pv_export_kw, abs=1e-9)
    assert sum(grid_kw) == pytest.approx(load_kw - pv_kw + battery_kw, abs=1e-9)
    assert 0.3 - 1e-9 <= soc + battery_kw / 60 / 10 <= 1 + 1e-9
    assert may_export or battery_kw >= min(available_kw - load_kw, 0) - 1e-9
    for drawn_kw, own_kw in zip(grid_kw, installation.per_phase(load_kw - pv_kw), strict=True):
        assert abs(drawn_kw - own_kw) <= 2 + 1e-9
    assert math.hypot(pv_kw, commanded.setpoint.pv_kvar) <= 5 + 1e-9


@settings(max_examples=80)
@given(
    installation=installations(),
    asked=st.builds(Request, battery_kw=st.none() | kw(-8, 8), pv_export_kw=kw(0, 4)),
    present=st.tuples(kw(0, 6), kw(0, 5)),
    shift_kw=st.tuples(kw(-4, 4), kw(-4, 4), kw(-4, 4)),
)
def test_an_export_limit_is_on_the_pv_s_phases_wherever_the_devices_are(
    installation, asked, present, shift_kw
):
    asked = structs.replace(asked, shift_kw=shift_kw[: len(installation.phases)])
    _, pv_kw, *grid_kw = Commanded(asked, installation, battery_export=False).step(*present)
    export_kw = -sum(each for each, on in zip(grid_kw, installation.pv_shares, strict=True) if on)
    assert export_kw <= asked.pv_export_kw + 1e-9 or not pv_kw
    assert pv_kw == present[1] or export_kw >= asked.pv_export_kw - 1e-9
    idle_kw = installation.per_phase(present[0], pv=-pv_kw)
    for drawn_kw, own_kw, share in zip(grid_kw, idle_kw, installation.battery_shares, strict=True):
        assert abs(drawn_kw - own_kw) <= 6 * share + 1e-9
