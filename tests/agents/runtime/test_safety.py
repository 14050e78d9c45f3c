"""Doubt gives control back: a guarded core and its device, a step at a time."""

import math
from contextlib import asynccontextmanager

import pytest
from msgspec.structs import replace

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import IDLE, Setpoint
from feederflex_agents.drivers.sunspec.driver import SunSpecDriver
from feederflex_agents.forecasts import Persistence
from feederflex_agents.policies.base import Policy
from feederflex_agents.runtime.safe_core import SafeCore
from feederflex_agents.runtime.safe_device import SafeDevice
from feederflex_agents.spec import AgentSpec
from feederflex_protocols.clock import Clock
from feederflex_protocols.messages import Hello
from feederflex_protocols.modes import find_mode
from feederflex_protocols.service.alarms import Alarms
from tests.agents.drivers.sunspec.bench import NOON, Bench
from tests.agents.homes import home, measured

EVENING = replace(NOON, load_kw=2.0, pv_kw=0.0, battery_kw=0.0)


class SelfConsuming(Policy):
    def decide(self, now_s, measured):
        return Setpoint(measured.surplus_kw)


class Home:
    """Steps as the service does."""

    def __init__(self, device, policy=SelfConsuming, household=None):
        own, self.alarms, self.now_s = household or home(), Alarms(), 0.0

        def make_core(journal):
            return HouseholdCore(own, policy(own, Persistence(60), journal), journal, True)

        self.core = SafeCore(make_core, self.alarms, measures_load=False)
        self.device = SafeDevice(device, own, self.alarms, Clock())

    async def step(self):
        self.now_s += 60
        read = await self.device.read(self.now_s)
        self.sent = self.core.observe(self.now_s, read, self.device.cause)
        self.core.save()
        setpoint = self.core.act(self.now_s)
        if self.core.in_control:
            await self.device.write(self.now_s, setpoint, False)
        else:
            await self.device.release(self.now_s)

    def standing(self):
        return {each.name: each.critical for each in self.alarms.standing()}


def show(bench, true, now_s):
    """The battery does as it is set, and the voltage never stands still."""
    battery_kw = (bench.home.setpoint() or IDLE).battery_kw
    bench.home.show(replace(true, battery_kw=battery_kw, voltage_pu=(1 + now_s / 1e5,) * 3))


@asynccontextmanager
async def discharging(older=False):
    bench = Bench(older)
    async with bench.driven() as device:
        own = Home(device)
        for _ in range(2):
            show(bench, EVENING, own.now_s)
            await own.step()
        assert bench.home.setpoint().battery_kw == pytest.approx(-2.0, abs=1e-3)
        yield bench, own


async def test_pv_that_shows_neither_power_nor_state_is_dark_and_the_meter_is_believed():
    """Field fault 24. The load falls from 2 kW to 0.2 kW."""
    async with discharging(older=True) as (bench, own):
        for _ in range(4):
            show(bench, replace(EVENING, load_kw=0.2), own.now_s)
            bench.home.pv.put(101, {"W": None, "St": None, "W_SF": None})
            await own.step()
            assert bench.home.setpoint().battery_kw == pytest.approx(-0.2, abs=1e-3)
        assert not own.standing()


def unplug(bench):
    size = len(bench.home.meter.registers())
    bench.home.meter.registers = lambda: [0] * size


def blank(bench):
    bench.home.meter.put(203, {"W_SF": None})


def lose_the_charge(bench):
    bench.home.battery.put(713, {"SoC": None})


@pytest.mark.parametrize("spoil", [unplug, blank, lose_the_charge])
async def test_a_home_that_cannot_see_gives_the_inverter_its_own_control_back(spoil):
    """Field fault 25. The emulator's clock stands still, so no revert timer helps."""
    async with discharging() as (bench, own):
        spoil(bench)
        await own.step()
        assert (bench.home.setpoint(), own.standing()) == (Setpoint(-2.0), {"meter.bridged": False})
        for _ in range(3):
            await own.step()
            assert (bench.home.setpoint(), own.standing()) == (None, {"meter.lost": True})
            assert [type(each) for each in own.sent] == [Hello]
        vars(bench.home.meter).pop("registers", None)
        show(bench, EVENING, own.now_s)
        await own.step()
        assert (bench.home.setpoint(), own.standing()) == (Setpoint(-2.0), {})


async def test_a_stuck_meter_does_not_wind_the_battery_up_for_good():
    """It shows an import of 0.5 kW, whatever the battery does about that."""
    async with discharging() as (bench, own):
        show(bench, replace(EVENING, load_kw=2.5), own.now_s)
        stuck = bench.home.meter.registers()
        bench.home.meter.registers = lambda: stuck
        for _ in range(5):
            await own.step()
            show(bench, EVENING, own.now_s)
        assert (bench.home.setpoint(), own.standing()) == (None, {"meter.lost": True})


@pytest.mark.parametrize(
    ("gives_kw", "works"),
    [(2.0, True), (3.0, False), (0.0, False)],
    ids=["held", "ignored", "zero"],
)
async def test_a_limit_that_reads_back_as_0_is_judged_by_its_effect(gives_kw, works):
    """Field fault 26. The sun would give 3 kW."""
    bench = Bench(older=True)
    pv, accept = bench.home.pv, bench.home.pv.write

    def forget(address, values):
        accepted = accept(address, values)
        pv.put(123, {"WMaxLimPct": 0})
        return accepted

    pv.write = forget
    async with bench.driven() as device:
        own = SafeDevice(device, bench.household, Alarms(), Clock())
        for now_s in range(0, 240, 60):
            await own.read(now_s)
            await own.write(now_s, Setpoint(0.9, 2.0), False)
            pv.put(101, {"W": 1000 * gives_kw})
    assert (pv.get(123, "WMaxLim_Ena"), "has no effect" not in own.cause) == (works, works)
    assert "judged by its effect" in device.warnings[0]


@pytest.mark.parametrize("shadow", [True, False])
@pytest.mark.parametrize("lacking", ["charge", "hybrid's ports"])
async def test_a_battery_that_lacks_a_model_is_still_metered_as_load(shadow, lacking):
    """Field fault 26. The meter shows 1.2 kW of load, 0.9 kW of charging and 3 kW of PV."""
    bench, changes = Bench(older=True), {}
    if lacking == "charge":
        del bench.home.battery.blocks[124]
    else:
        bench.home.pv.blocks[124], changes = bench.home.battery.blocks[124], {"unit": 2}
    driver = SunSpecDriver(kind="sunspec", **bench.tables(shadow=shadow, battery=changes))
    spec = AgentSpec(bench.household, None, find_mode("rule"))
    async with bench.serving(), driver.attach(spec, None, Clock()) as (spec, device):
        own = Home(device, household=spec.household)
        await own.step()
    assert spec.household.installation.battery is None
    assert (own.core.measured.load_kw, own.core.measured.pv_kw) == pytest.approx((2.1, 3.0))
    assert (own.standing(), bench.home.setpoint()) == ({}, None)


class Plain:
    """A user's device, with no `release`."""

    def __init__(self):
        self.writes, self.give = [], measured

    async def read(self, now_s):
        return replace(self.give(), voltage_pu=(1 + now_s / 1e5,) * 3)

    async def write(self, setpoint, in_fallback):
        self.writes.append(setpoint.battery_kw)


@pytest.mark.parametrize(
    "fault",
    [lambda: 1 / 0, lambda: None, lambda: Setpoint(pv_kvar=math.nan)],
    ids=["raises", "none", "nan"],
)
async def test_a_policy_that_fails_lets_go_and_is_tried_again(fault):
    class Failing(SelfConsuming):
        def decide(self, now_s, measured):
            return fault() if 120 <= now_s <= 360 else super().decide(now_s, measured)

    own = Home(device := Plain(), Failing)
    for _ in range(6):
        await own.step()
    assert (device.writes, own.standing()) == ([-1, 0], {"policy.failed": True})
    for _ in range(2):
        await own.step()
    assert (device.writes, own.standing()) == ([-1, 0, -1, -1], {})


async def test_a_policy_whose_state_is_spoilt_is_made_anew():
    class Spoilt(SelfConsuming):
        plan = 1

        def decide(self, now_s, measured):
            return Setpoint(-1 / self.plan)

        def save(self):
            return self.plan

        def restore(self, saved):
            self.plan = int(saved)

    for saved, writes in ("garbage", [-1] * 4), (0, [0, -1]):
        own = Home(device := Plain(), Spoilt)
        own.core.restore(0.0, {"plan": saved})
        for _ in range(4):
            await own.step()
        assert device.writes == writes


async def test_a_driver_s_own_exception_is_a_failed_reading():
    own = Home(device := Plain())
    await own.step()
    device.give = lambda: {}["W"]
    for _ in range(3):
        await own.step()
    assert device.writes == [-1, -1, 0]
    assert "KeyError('W')" in own.alarms.standing()[0].text


async def test_a_reading_that_cannot_be_judged_does_not_leave_the_last_one_to_be_logged():
    own = Home(device := Plain())
    await own.step()
    device.give = lambda: replace(measured(), soc=None)
    await own.step()
    assert (own.core.measured, device.writes) == (None, [-1, 0])


async def test_a_home_that_takes_part_again_does_not_act_on_what_it_saw_before():
    own = Home(device := Plain())
    await own.step()
    own.core.stand_aside()
    device.give = lambda: {}["W"]
    await own.step()
    assert device.writes == [-1, 0]
