"""The SunSpec driver against the emulator, over real sockets."""

import asyncio
import logging
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple, replace

from feederflex_agents.device import DeviceError, Setpoint
from feederflex_agents.drivers.sunspec.models import Block, layout
from feederflex_agents.drivers.sunspec.unit import UnsuitableError
from feederflex_sims.emulator.unit import BASE
from tests.agents.drivers.sunspec.bench import NOON, Bench
from tests.ports import HOST

ASKED = Setpoint(battery_kw=1.5, pv_limit_kw=2.5, pv_kvar=1.0, battery_kvar=(-0.2, -0.2, -0.2))
both_generations = pytest.mark.parametrize("older", [False, True], ids=["704", "123"])


def flat(record):
    return pytest.approx(np.hstack(record), abs=1e-9)


def logged(caplog, kind):
    return [record.detail for record in caplog.records if record.message == kind]


@both_generations
async def test_it_reads_what_the_plant_shows_and_sets_what_it_is_asked(older):
    bench = Bench(older)
    async with bench.driven() as device:
        assert np.hstack(astuple(await device.read(0))) == flat(astuple(NOON))
        await device.write(ASKED, False)
        assert np.hstack(astuple(bench.home.setpoint())) == flat(astuple(ASKED))
        assert (device.unsupported, device.warnings) == (("shift",), [])
        # The load is the same under the new controls, and the PV is remembered behind its limit.
        bench.home.show(NOON)
        assert np.hstack(astuple(await device.read(60))) == flat(astuple(NOON))
        await device.write(Setpoint(-6.0), False)
        assert bench.home.setpoint() == Setpoint(-6.0)
        await device.close()
        assert bench.home.setpoint() is None


async def test_another_client_finds_the_same_in_the_700_series():
    """Field fault 18: 2.5 of 5 kW is 50 %, which at scale factor -2 is 5000."""
    bench = Bench()
    async with bench.driven() as device:
        await device.write(ASKED, False)
        meter, pv, battery = [await bench.seen(role) for role in ("meter", "pv", "battery")]
    assert (pv[704].WMaxLimPct.value, pv[704].WMaxLimPct_SF.value) == (5000, -2)
    assert (pv[704].WMaxLimPctEna.value, pv[704].WMaxLimPctRvrtTms.value) == (1, 180)
    # SunSpec counts what is delivered as positive, so charging and absorbing are negative.
    assert (battery[704].WSet.cvalue, battery[704].WSetMod.value) == (-1500, 1)
    assert (pv[704].VarSet.cvalue, battery[704].VarSet.cvalue) == (-1000, 600)
    assert (pv[701].W.cvalue, battery[701].W.cvalue, battery[713].SoC.cvalue) == (3000, -900, 62.5)
    assert (meter[203].W.cvalue, meter[203].WphB.cvalue) == (-900, -1500)
    assert (meter[203].PhVphB.cvalue, meter[203].Hz.value) == (241.5, None)
    assert (meter[1].Mn.value, pv[702].WMax.cvalue) == ("feederflex", 5000)


async def test_another_client_finds_the_same_in_the_100_series():
    bench = Bench(older=True)
    async with bench.driven() as device:
        await device.write(ASKED, False)
        pv, battery = await bench.seen("pv"), await bench.seen("battery")
    assert (pv[123].WMaxLimPct.value, pv[123].WMaxLim_Ena.value) == (5000, 1)
    assert (pv[123].VArWMaxPct.cvalue, pv[123].VArPct_Mod.value, pv[101].W.cvalue) == (-20, 1, 3000)
    storage = battery[124]
    assert (storage.InWRte.cvalue, storage.OutWRte.cvalue, storage.StorCtl_Mod.value) == (
        25,
        -25,
        3,
    )
    assert (storage.ChaState.cvalue, storage.InOutWRte_RvrtTms.value) == (62.5, 180)


async def test_scale_factors_may_change_at_any_time():
    """Field fault 19, and the same for a write."""
    bench = Bench(older=True)
    registers = bench.home.pv.blocks[101].registers
    async with bench.driven() as device:
        for watts_and_scale in [3000, 0], [30_000, 0xFFFF], [3, 3]:
            registers[14:16] = watts_and_scale
            assert (await device.read(0)).pv_kw == 3
        bench.home.pv.put(123, {"WMaxLimPct_SF": 0})
        await device.write(ASKED, False)
        assert bench.home.pv.blocks[123].raw("WMaxLimPct") == [50]


async def test_values_that_are_not_implemented_are_never_numbers():
    bench = Bench(older=True)
    async with bench.driven() as device:
        for points in {"W": None}, {"W": 3000, "W_SF": None}:
            bench.home.pv.put(101, points)
            measured = await device.read(0)
            assert np.isnan([measured.pv_kw, measured.load_kw]).all()
        bench.home.pv.put(101, {"St": 2})  # asleep
        bench.home.battery.put(124, {"ChaState": None})
        measured = await device.read(0)
        assert measured.pv_kw == 0
        assert math.isnan(measured.soc)


@given(st.floats(-1e6, 1e6), st.integers(-3, 3))
def test_a_value_is_held_to_its_resolution_or_refused(watts, exponent):
    block, step = Block.blank(103), 10.0**exponent
    block.set("W_SF", exponent)
    if abs(round(watts / step)) > 32_767:
        with pytest.raises(DeviceError, match="cannot hold"):
            block.set("W", watts)
    else:
        block.set("W", watts)
        assert abs(block.get("W") - watts) <= 0.500001 * step


@both_generations
async def test_a_set_point_holds_while_the_agent_lives_and_ends_soon_after(older):
    """Field fault 20: other software has left the timer at an hour, and set to stay on after it."""
    bench = Bench(older)
    left = (
        (124, {"InOutWRte_RvrtTms": 3600})
        if older
        else (704, {"WSetRvrtTms": 3600, "WSetEnaRvrt": 1})
    )
    bench.home.battery.put(*left)
    async with bench.driven() as device:
        for bench.now_s in range(0, 600, 60):
            await device.read(bench.now_s)
            await device.write(ASKED, False)
    bench.now_s += 179
    assert np.hstack(astuple(bench.home.setpoint())) == flat(astuple(ASKED))
    bench.now_s += 1
    assert bench.home.setpoint() is None


async def test_a_missing_or_locked_timer_gives_one_clear_warning(caplog):
    """Field fault 20."""
    bench = Bench(older=True)
    bench.home.pv.put(123, {"WMaxLimPct_RvrtTms": None})
    battery, write = bench.home.battery, bench.home.battery.write
    battery.put(124, {"InOutWRte_RvrtTms": 3600})
    battery.write = lambda address, values: values == [180] or write(address, values)
    battery.put(123, {"VArPct_Ena": None})
    async with bench.driven() as device:
        for now_s in 0, 60:
            await device.read(now_s)
            await device.write(Setpoint(1.5, 2.5), False)
    assert bench.home.setpoint() == Setpoint(1.5, 2.5)
    missing, locked = logged(caplog, "device.no-revert-timer")
    assert "if the agent dies, 123.WMaxLimPct stays as it was left" in missing
    assert "was set to 180, but holds 3600" in locked


async def test_a_write_that_is_ignored_is_found_out_and_the_others_go_on():
    bench = Bench()
    bench.home.battery.write = lambda *_: True
    async with bench.driven() as device:
        for now_s in 0, 60:
            await device.write(ASKED, False)
            await device.read(now_s)
        with pytest.raises(DeviceError, match=r"3: 704\.WSet has no effect: .* 1\.50, .* 0\.90"):
            await device.write(ASKED, False)
    assert bench.home.setpoint() == Setpoint(0, 2.5, 1.0)


async def test_by_default_it_only_logs(caplog):
    caplog.set_level(logging.INFO)
    bench, writes = Bench(), []
    bench.home.pv.put(704, {"WMaxLimPct": 70, "WMaxLimPctEna": 1})
    bench.home.pv.write = bench.home.battery.write = lambda *given: writes.append(given)
    device = bench.device()
    async with bench.serving():
        await device.open()
        await device.read(0)
        await device.write(ASKED, False)
        await device.close()
    assert writes == []
    assert logged(caplog, "shadow.setpoint") == [
        "battery 1.500 kW, -0.600 kvar; PV limit 2.500 kW, 1.000 kvar"
    ]
    assert "704.WMaxLimPct is on already" in logged(caplog, "device.in-use")[0]


async def test_it_comes_back_after_the_device_restarts_with_its_models_moved():
    bench = Bench()
    device = bench.device(shadow=False)
    async with bench.serving():
        await device.open()
    with pytest.raises(DeviceError, match=r"no answer|cannot connect"):
        await device.read(0)
    blocks = bench.home.pv.blocks
    bench.home.pv.blocks = {1: blocks[1], 160: Block.blank(160), **blocks}
    async with bench.serving():
        assert (await device.read(60)).pv_kw == 3
        await device.write(ASKED, False)
        assert np.hstack(astuple(bench.home.setpoint())) == flat(astuple(ASKED))
        await device.close()


async def test_it_is_released_even_as_its_task_is_cancelled():
    bench, written = Bench(), asyncio.Event()

    async def run(device):
        try:
            await device.write(ASKED, False)
            written.set()
            await asyncio.Event().wait()
        finally:
            await device.close()

    async with bench.driven() as device:
        task = asyncio.create_task(run(device))
        await written.wait()
        task.cancel()
        await asyncio.wait([task])
    assert task.cancelled()
    assert bench.home.setpoint() is None


async def test_pv_that_draws_at_night_or_switches_off_gives_nothing():
    bench, other = Bench(), Bench()
    night = replace(NOON, pv_kw=-0.02)
    bench.home.show(night)
    other.home.show(night)
    async with other.serving() as _, bench.serving():
        device = bench.device(shadow=False, pv={"port": other.port})
        await device.open()
        assert astuple(await device.read(0))[:3] == pytest.approx((1.2, 0.3, 0))
    async with bench.serving():
        device.hang_up()
        assert (await device.read(60)).pv_kw == 0
        await device.write(ASKED, False)
        assert bench.home.setpoint().battery_kw == 1.5
        await device.close()


async def test_a_meter_may_be_wired_and_signed_another_way():
    bench = Bench()
    wiring = {"reverse_active": True, "reverse_reactive": True, "terminals": "bca"}
    async with bench.driven(meter=wiring, nominal_v=115) as device:
        measured = await device.read(0)
    assert np.hstack(astuple(measured)[4:7]) == flat([2.1, 1.98, 2.02, 1.5, -0.3, -0.3, -0.3, 0, 0])


async def test_it_says_what_the_device_lacks():
    bench = Bench()
    bench.home.pv.put(702, {"CtrlModes": 0b100})
    bench.home.battery.put(704, {"VarSet_SF": None})
    async with bench.driven() as device:
        assert device.unsupported == ("shift", "battery-kvar", "curtail")
        await device.write(ASKED, False)
    assert bench.home.setpoint() == Setpoint(1.5, pv_kvar=1.0)


@pytest.mark.parametrize("ports", [714, 160])
async def test_a_hybrid_is_both_pv_and_battery(ports):
    """It gives 2.1 kW: 3 kW of PV, less 0.9 kW into its battery."""
    bench = Bench(older=True)
    unit, model = bench.home.pv, Block.blank(ports)
    unit.put(101, {"W": 2100})
    unit.blocks[124] = bench.home.battery.blocks[124]
    model.set("DCW_SF", 0)
    first, groups = {714: 20, 160: 10}[ports], []
    for values in {
        714: [{"Prt.PrtTyp": 0, "Prt.DCW": 3000}, {"Prt.PrtTyp": 1, "Prt.DCW": -900}],
        160: [
            {"module.IDStr": n, "module.DCW": w} for n, w in (("MPPT 1", 3000), ("StCha 3", 900))
        ],
    }[ports]:
        for name, value in values.items():
            model.set(name, value)
        groups += model.registers[first:]
    body = model.registers[2:first] + groups
    unit.blocks[ports] = Block([ports, len(body), *body])
    async with bench.driven(battery={"unit": 2}) as device:
        assert np.hstack(astuple(await device.read(0))) == flat(astuple(NOON))
        assert device.unsupported == ("shift", "battery-kvar")
        await device.write(Setpoint(1.5, 2.5), False)
    assert (unit.get(124, "InWRte"), unit.get(123, "WMaxLimPct")) == (
        25,
        20,
    )  # 1 kW is left to go out


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"meter": {"unit": 2}}, "no meter model among its own: 1, 701, 702, 704"),
        ({"battery": {"unit": 1}}, "no inverter model among its own: 1, 203"),
    ],
)
async def test_the_wrong_unit_is_refused_at_once(changes, cause):
    bench = Bench()
    device = bench.device(**changes)
    async with bench.serving():
        with pytest.raises(UnsuitableError, match=cause):
            await device.open()
        device.hang_up()


async def test_a_server_that_never_answers_cannot_hold_the_agent():
    bench, callers = Bench(), []
    async with await asyncio.start_server(lambda _, w: callers.append(w), HOST, bench.port):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(bench.device().survey(), 0.05)
        for caller in callers:
            caller.close()


def test_the_emulator_takes_no_write_to_a_measurement_or_to_half_a_point():
    unit = Bench().home.battery
    before = unit.registers()
    power_at = BASE + len(before) - 2 - 9 - 67 + 24  # 704.WSet, before 713 and the end
    assert [unit.write(BASE + 80, [1]), unit.write(power_at, [1]), unit.write(0, [1])] == [
        False
    ] * 3
    assert unit.registers() == before
    assert unit.write(power_at, [0, 7])
    assert unit.get(704, "WSet") == 7


async def test_a_refused_value_does_not_keep_the_old_one_in_force(monkeypatch):
    bench, offset = Bench(), layout(704)["WSet"].offset
    async with bench.driven() as device:
        await device.read(0)
        await device.write(Setpoint(-5.0), False)
        accept = bench.home.battery._write_in

        def refuse_the_value(block, start, values):
            touched = block.model == 704 and start <= offset < start + len(values)
            return not touched and accept(block, start, values)

        monkeypatch.setattr(bench.home.battery, "_write_in", refuse_the_value)
        for bench.now_s in range(60, 600, 60):
            await device.read(bench.now_s)
            with pytest.raises(DeviceError):
                await device.write(Setpoint(2.0), False)
        assert bench.home.setpoint() is None
        monkeypatch.undo()
        await device.write(Setpoint(2.0), False)
        assert bench.home.setpoint().battery_kw == pytest.approx(2)
