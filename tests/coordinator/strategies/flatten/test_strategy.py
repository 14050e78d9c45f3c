"""Mode `flatten` in the AC plant."""

import numpy as np
import pytest

from feederflex import InputError
from tests.sims.runs import NOON, run

pytestmark = pytest.mark.slow
ROOMY = NOON | {"time.step_s": 300, "battery.capacity_kwh": 200, "battery.soc": 0.5}
ROOMY |= {"battery.power_kw": 15, "agent.battery_export": True}


def homes_kw(result):
    return result.feeder.import_kw - result.feeder.loss_kw


def test_ample_batteries_hold_a_given_target_through_forecast_error(tmp_path):
    given = {"options.flatten.target_kw": -10, "agent.forecast": "persistence"}
    result = run(tmp_path, ROOMY | given, mode="flatten")
    assert np.ptp(result.households.groupby("time").pv_kw.sum()) > 5
    # Nothing has been scheduled in the first step.
    assert homes_kw(result)[1:].to_numpy() == pytest.approx(-10, abs=0.05)


def test_voltage_limits_come_before_the_target(tmp_path):
    given = {"options.flatten.target_kw": -150, "options.flatten.horizon_hours": 3}
    result = run(tmp_path, ROOMY | given, mode="flatten")
    assert 1.095 < result.summary["voltage_max_pu"] <= 1.1
    assert result.summary["curtailed_kwh"] == 0


def test_a_day_is_flatter_than_without_batteries(tmp_path):
    day = {"time.step_s": 900}
    idle, flat = (run(tmp_path / mode, day, mode=mode) for mode in ("none", "flatten"))
    # 86 kWh, over the four hours of most export, is some 20 kW.
    assert flat.summary["peak_export_kw"] < idle.summary["peak_export_kw"] - 10
    assert flat.summary["peak_import_kw"] <= idle.summary["peak_import_kw"]
    assert flat.summary["overvoltage_minutes"] == 0 < idle.summary["overvoltage_minutes"]


def test_a_bad_option_is_named(tmp_path):
    with pytest.raises(InputError, match=r"options\.flatten\.priority"):
        run(tmp_path, NOON | {"options.flatten.priority": "both"}, mode="flatten")
