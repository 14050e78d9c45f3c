"""The driver against devices built from the SunSpec Alliance's definitions. Values are by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import astuple

from feederflex_agents.device import DeviceError, Setpoint
from feederflex_agents.drivers.sunspec import connection
from feederflex_agents.drivers.sunspec.unit import UnsuitableError
from tests.agents.drivers.sunspec.official import (
    DEVICE_FAILURE,
    SILENCE,
    OfficialUnit,
    driver,
    symbol,
)
from tests.agents.homes import INSTALLATION, home

VOLTS = {"PhVphA": 230.0, "PhVphB": 241.5, "PhVphC": 218.5}
RATED = {702: {"W_SF": 1, "WMaxRtg": 600, "WMax": 500}}  # rated 6 kW, and set to 5
OLDER_RATED = {121: {"WMax_SF": 1, "WMax": 500, "VArMax_SF": 0, "VArMaxQ1": 2000}}


def meter():
    """It exports 0.9 kW, and absorbs 0.3 kvar."""
    volts = {name: round(10 * each) for name, each in VOLTS.items()}
    watts = {"W_SF": 0, "W": -900, "WphA": 300, "WphB": -1500, "WphC": 300}
    reactive = {"VAR_SF": 0, "VAR": 300, "VARphA": 0, "VARphB": 300, "VARphC": 0}
    return OfficialUnit({203: {"V_SF": -1, **volts, **watts, **reactive}})


def inverter(models, watts=3000, **options):
    return OfficialUnit({101: {"W_SF": 0, "W": watts}} | models, **options)


def off(*names):
    return dict.fromkeys(names, 0)


def storage(**more):
    limits = off("StorCtl_Mod", "InWRte", "OutWRte", "InOutWRte_RvrtTms")
    rated = {"WChaMax_SF": 0, "WChaMax": 6000, "InOutWRte_SF": -2}
    return {124: rated | limits | {"ChaState_SF": -1, "ChaState": 625} | more}


def older_controls(**more):
    limit = {"WMaxLimPct_SF": -2, **off("WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms")}
    reactive = {"VArPct_SF": -1, **off("VArMaxPct", "VArPct_Mod", "VArPct_Ena", "VArPct_RvrtTms")}
    return {123: limit | reactive | more}


async def test_percentages_in_704_are_of_the_setting_for_the_most_power():
    controls = {"WSetPct_SF": -1, "VarSetPct_SF": -1, "WSetMod": 1, "VarSetMod": 4}
    for stem in "WSet", "VarSet":
        controls |= off(f"{stem}Pct", f"{stem}Ena", f"{stem}RvrtTms")
    battery = inverter(RATED | {704: controls, 713: {"Pct_SF": 0, "SoC": 50}})
    async with driver({"meter": meter(), "battery": battery}) as device:
        await device.survey()
        await device.write(Setpoint(1.5, battery_kvar=(-0.2,) * 3), False)
        held = battery[704]
        assert (held.WSetPct.value, held.VarSetPct.value) == (-300, 120)
        assert held.WSetMod.value == symbol(704, "WSetMod", "W_MAX_PCT")
        assert held.VarSetMod.value == symbol(704, "VarSetMod", "W_MAX_PCT")
        assert held.WSetEna.value == held.VarSetEna.value == symbol(704, "WSetEna", "ENABLED")
        await device.write(Setpoint(-6.0), False)
        assert (held.WSetPct.cvalue, held.VarSetEna.value) == (100, 0)


async def test_a_percentage_follows_its_base_when_that_is_changed():
    pv = inverter(OLDER_RATED | older_controls())
    async with driver({"meter": meter(), "pv": pv}) as device:
        await device.survey()
        pv[121].WMax.cvalue = 4000
        await device.write(Setpoint(pv_limit_kw=2.5), False)
        assert (pv[123].WMaxLimPct.cvalue, pv[123].WMaxLim_Ena.value) == (62.5, 1)
        pv[121].WMax.value = 0
        with pytest.raises(DeviceError, match=r"rating behind 123\.WMaxLimPct"):
            await device.write(Setpoint(pv_limit_kw=2.0), False)
    assert pv[123].WMaxLim_Ena.value == 0


@pytest.mark.parametrize(
    ("absorbing_var", "kvar", "percent"), [(-1250, 1.0, -80), (-1250, -1.0, 50), (None, 1.0, -50)]
)
async def test_a_share_of_the_most_reactive_power_is_of_its_own_quadrant(
    absorbing_var, kvar, percent
):
    """As Fronius documents it: only `VArMaxPct`, and a mode that cannot be changed."""
    fixed = older_controls(VArPct_Mod=symbol(123, "VArPct_Mod", "VArMax"))
    pv = inverter({121: OLDER_RATED[121] | {"VArMaxQ4": absorbing_var}} | fixed)
    pv.locked = {"VArPct_Mod"}
    async with driver({"meter": meter(), "pv": pv}) as device:
        await device.survey()
        await device.write(Setpoint(pv_kvar=kvar), False)
    assert (pv[123].VArMaxPct.cvalue, pv[123].VArPct_Ena.value) == (percent, 1)


@pytest.mark.parametrize("locked", [False, True])
async def test_a_random_delay_left_by_other_software_is_cleared_or_told(locked):
    battery = inverter(storage(InOutWRte_WinTms=300))
    battery.locked = {"InOutWRte_WinTms"} if locked else set()
    async with driver({"meter": meter(), "battery": battery}) as device:
        await device.survey()
        await device.write(Setpoint(1.5), False)
    assert (battery[124].InOutWRte_WinTms.value, battery[124].InWRte.cvalue) == (300 * locked, 25)
    assert ["may start late" in each for each in device.warnings] == [True] * locked


async def test_an_old_setpoint_is_switched_off_if_clearing_the_delay_fails():
    battery, busy = inverter(storage(InOutWRte_WinTms=300)), 6
    battery.locked = {"InOutWRte_WinTms"}
    window = battery.address_of(124) + battery[124].InOutWRte_WinTms.offset
    async with driver({"meter": meter(), "battery": battery}) as device:
        await device.survey()
        await device.write(Setpoint(1.5), False)
        assert battery[124].StorCtl_Mod.value
        battery.fault = lambda address, _: busy if address == window else None
        with pytest.raises(DeviceError):
            await device.write(Setpoint(-1.0), False)
    assert battery[124].StorCtl_Mod.value == 0


async def test_a_timer_is_never_longer_than_its_register_holds():
    battery, units = inverter(storage()), {"meter": meter()}
    async with driver(units | {"battery": battery}, home(step_s=3600.0), revert_steps=60) as device:
        await device.survey()
        await device.write(Setpoint(1.5), False)
    assert battery[124].InOutWRte_RvrtTms.value == 65_534


@pytest.mark.parametrize(("meter_model", "inverter_model"), [(213, 113), (214, 111)])
async def test_float_models(meter_model, inverter_model):
    """A float meter has 126 registers, and the 125th is the first half of a point."""
    watts = {"W": -900.5, "WphA": 300.0, "WphB": -1500.5, "WphC": 300.0}
    reactive = {"VAR": 550.0, "VARphA": 0.0, "VARphB": 550.0, "VARphC": 0.0}
    metered = OfficialUnit({meter_model: VOLTS | watts | reactive})
    pv = OfficialUnit({inverter_model: {"W": 3000.25, "VAr": -250.0, "St": 4}})
    async with driver({"meter": metered, "pv": pv}) as device:
        await device.survey()
        expected = [2.09975, 0.3, 3.00025, 0, 1, 1.05, 0.95, 0.3, -1.5005, 0.3, 0, 0.55, 0, 0]
        assert np.hstack(astuple(await device.read(0))) == pytest.approx(expected)
        pv[inverter_model].W.value = None
        assert math.isnan((await device.read(60)).pv_kw)


@pytest.mark.parametrize(
    "models",
    [
        {201: {"V_SF": -1, "PhV": 2415, "W_SF": 1, "W": 120, "VAR_SF": 0, "VAR": -300}},
        {211: {"PhVphA": 241.5, "W": 1200.0, "VAR": -300.0}},
    ],
    ids=["201", "211"],
)
async def test_a_single_phase_meter_needs_only_its_totals(models):
    single = home(installation=replace(INSTALLATION, phases=(1,)))
    async with driver({"meter": OfficialUnit(models)}, single) as device:
        await device.survey()
        measured = await device.read(0)
    assert np.hstack(astuple(measured)) == pytest.approx([1.2, -0.3, 0, 0, 1.05, 1.2, -0.3, 0])
    async with driver({"meter": OfficialUnit(models)}) as device:
        with pytest.raises(UnsuitableError, match="does not give PhVphA, PhVphB, PhVphC"):
            await device.survey()


@pytest.mark.parametrize("beside", [{}, {713: {"Pct_SF": 0, "SoC": 0}}], ids=["alone", "713"])
async def test_the_state_of_charge_in_802(beside):
    battery = inverter(beside | storage(ChaState=None) | {802: {"SoC_SF": -2, "SoC": 4750}}, -900)
    async with driver({"meter": meter(), "battery": battery}) as device:
        await device.survey()
        measured = await device.read(0)
    assert (measured.soc, measured.battery_kw) == (0.475, 0.9)


async def test_model_713_alone_does_not_make_a_battery():
    """Its definition holds the state of charge at 0 for equipment without storage."""
    pv = inverter({713: {"Pct_SF": 0, "SoC": 0, "WH_SF": 0, "WHRtg": 0}})
    async with driver({"meter": meter(), "pv": pv}) as device:
        await device.survey()
        assert device.warnings == []
        pv[713].SoC.value = 40
        await device.survey()
        assert "its battery will count as PV" in device.warnings[0]
    pv[713].SoC.value = 0
    async with driver({"meter": meter(), "battery": pv}) as device:
        await device.survey()
    assert not device.battery_usable
    assert "no state of charge" in device.warnings[0]


async def test_an_inverter_that_is_off_in_701_gives_nothing():
    pv = OfficialUnit({701: {"St": symbol(701, "St", "OFF")}})
    async with driver({"meter": meter(), "pv": pv}) as device:
        await device.survey()
        assert (await device.read(0)).pv_kw == 0


def large_hybrid(model):
    """Four strings give 3 kW, and the battery 0.9 kW. Its port lies beyond the first request."""
    if model == 160:
        inputs = [("MPPT", 750)] * 4 + [("StCha 5", 0), ("StDisCha 6", 900)]
        ports = {"N": 6, "module": [{"IDStr": name, "DCW": watts} for name, watts in inputs]}
    else:
        inputs = [("PV", 750)] * 4 + [("ESS", 900)]
        ports = {
            "NPrt": 5,
            "Prt": [{"PrtTyp": symbol(714, "PrtTyp", k), "DCW": watts} for k, watts in inputs],
        }
    return inverter(storage() | {model: {"DCW_SF": 0} | ports}, 3900)


@pytest.mark.parametrize("model", [160, 714])
async def test_a_battery_behind_many_strings_is_seen(model):
    hybrid = large_hybrid(model)
    async with driver({"meter": meter(), "pv": hybrid, "battery": hybrid}) as device:
        await device.survey()
        measured = await device.read(0)
    assert (measured.battery_kw, measured.pv_kw) == pytest.approx((-0.9, 3.0))


async def test_a_scale_factor_that_changes_between_two_requests_is_noticed():
    hybrid = large_hybrid(160)

    def rescale(address, _):
        if address > hybrid.address_of(160):
            hybrid[160].DCW_SF.value, hybrid[160].module[5].DCW.value = -1, 9000

    async with driver({"meter": meter(), "pv": hybrid, "battery": hybrid}) as device:
        await device.survey()
        hybrid.fault = rescale
        assert (await device.read(0)).battery_kw == -0.9


@pytest.mark.parametrize(("base", "silent"), [(0, False), (50_000, False), (0, True)])
async def test_a_map_may_begin_at_any_of_the_three_bases(base, silent, monkeypatch):
    pv = inverter({}, base=base)
    pv.fault = lambda address, _: SILENCE if silent and address >= 40_000 else None
    monkeypatch.setattr(connection, "_TIMEOUT_S", 1)
    async with driver({"meter": meter(), "pv": pv}) as device:
        await device.survey()
        assert (await device.read(0)).pv_kw == 3


@pytest.mark.parametrize(
    ("code", "cause"), [(DEVICE_FAILURE, "device failure"), (6, "busy"), (11, "unit number")]
)
async def test_a_passing_failure_is_not_the_end_of_the_map(code, cause):
    """Or the controls after it would be missing for as long as the agent runs."""
    pv = inverter(OLDER_RATED | older_controls())
    pv.fault = lambda address, _: code if address == pv.address_of(123) else None
    async with driver({"meter": meter(), "pv": pv}) as device:
        with pytest.raises(DeviceError, match=cause) as raised:
            await device.survey()
    assert not isinstance(raised.value, UnsuitableError)
