import numpy as np
import pytest
from msgspec.structs import replace

import feederflex
from feederflex_agents.policies.volt_var import VoltVar
from feederflex_protocols.journal import Journal
from tests.agents.homes import home, measured
from tests.sims.runs import phases, run

# One interval of the profiles, so that load and sun stand still.
STILL = {"time.day_start": "12:00", "time.days": 15 / 1440, "time.step_s": 5}


@pytest.mark.parametrize(
    ("preset", "voltage_pu", "kvar", "limit_kw"),
    [
        ("ieee-1547", 1.0, 0, 5),
        ("ieee-1547", 0.95, -0.22 * 5, 5),
        ("ieee-1547", 1.07, 0.44 * 5 * 5 / 6, 3.75),
        ("as-4777-a", 249 / 230, 0.3 * 5, 5),
        ("as-4777-b", 255 / 230, 0.4 * 5, 3),
        ("as-4777-c", 215 / 230, -0.44 * 5, 5),
    ],
)
def test_a_five_kva_inverter_ends_on_the_curves(preset, voltage_pu, kvar, limit_kw):
    policy = VoltVar(home(options={"preset": preset}), None, Journal())
    now = replace(measured(pv_kw=4), voltage_pu=(1.0, voltage_pu, 1.0))
    setpoint = [policy.decide(0, now) for _ in range(40)][-1]
    assert (setpoint.pv_kvar, setpoint.pv_limit_kw) == pytest.approx((kvar, limit_kw))


def test_neighbours_on_steep_curves_settle_on_them(tmp_path):
    """From no support to full within 0.004 pu: a loop gain of about ten."""
    curves = {"volt_var": [[1.09, 0], [1.094, 0.4]], "volt_watt": [[1.1, 1], [1.104, 0]]}
    changes = STILL | {"options.volt-var": curves, "battery.homes": "none"}
    rows = run(tmp_path, changes, "european-lv-high-pv", mode="volt-var").households
    rows["voltage_pu"] = phases(rows, "voltage_{}_pu").max(axis=1)
    late = rows[rows.time > rows.time.max() - np.timedelta64(100, "s")].groupby("household")
    assert late.voltage_pu.agg(np.ptp).max() < 1e-4
    end = late.last()
    allowed_kw = 5.6 * np.interp(end.voltage_pu, [1.1, 1.104], [1, 0])
    assert end.curtailed_kw.max() > 0.5
    assert end.pv_kw.to_numpy() == pytest.approx(
        np.minimum(end.pv_kw + end.curtailed_kw, allowed_kw), abs=0.2
    )


def test_a_bad_curve_is_named():
    with pytest.raises(feederflex.InputError, match=r"options.volt-var.volt_var: .*rise"):
        feederflex.trial(overrides={"options.volt-var.volt_var": [[1.1, 0], [1.0, 1]]})
