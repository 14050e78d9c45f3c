from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.cvxpy_solver import CvxpySolver, plain_highs_milp
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.strategies.central.realtime import Allocation, RealTimeOpf, Situation
from feederflex_coordinator.strategies.central.scheduler import Scheduler
from feederflex_physics.powerflow import port_current, solve_many
from feederflex_physics.wall_clock import step_edges_s
from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.foresight import fleet_of, true_outlook

EVERY = np.ones(18, dtype=bool)


def parts(overrides=None, **options):
    setup = load_setup("cigre-lv", overrides)
    chosen = CentralOptions.model_validate(setup.feeder.options | options)
    return setup, (setup.feeder, LinearNetwork(setup.feeder.network), fleet_of(setup), chosen)


def situation(net_kw, target_kw=0.0, lowest_kw=-10.0, highest_kw=10.0):
    full = np.full(18, 10.0)
    return Situation(
        base_kva=np.full(54, net_kw / 3 + 0j),
        bias_pu=np.zeros(54),
        curtailable_kw=np.full(18, max(-net_kw, 0.0)),
        lowest_kw=np.full(18, lowest_kw),
        highest_kw=np.full(18, highest_kw),
        available=EVERY,
        allocation=Allocation(-full, full, np.array([target_kw]), False),
    )


def ac_state(linear, now, dispatch):
    control = dispatch.battery_kw + dispatch.curtailed_kw + 1j * dispatch.battery_kvar
    return linear.exact(now.base_kva + np.repeat(control, 3) / 3)


def test_the_schedule_holds_the_limits_at_both_corners_of_the_box():
    """Checked on the AC network's currents, with the voltage limit out of the way."""
    setup, shared = parts(
        {
            "pv.peak_kw": 15,
            "feeder.voltage_max_pu": 1.5,
            "battery.homes": "2-18",
            "agent.pv_sigma": 0.11,
        }
    )
    outlook = true_outlook(setup, step_edges_s(setup.start_s, 3600, 24))
    _, linear, fleet, options = shared

    def worst_loading(robust):
        scheduler = Scheduler(
            *shared[:3], options.model_copy(update={"robust": robust}), np.ones(24), 0.1
        )
        schedule = scheduler.solve(outlook, np.ones(17), EVERY[1:])
        assert (schedule.outcome, schedule.curtailed_kwh) == (Outcome.OPTIMAL, 0)
        pv_kw = outlook.pv_kw * np.array([1.33, 0.67])[:, None, None]
        power_kva = (
            fleet.base_kva(outlook.load_kva, pv_kw) + schedule.battery_kw @ fleet.battery_ports
        )
        return np.abs(linear.exact(power_kva).loading).max()

    assert worst_loading(robust=True) <= 1 < worst_loading(robust=False)


@pytest.mark.parametrize("objective", ["net-energy", "bills"])
def test_a_full_battery_never_burns_energy_at_a_negative_price(objective):
    setup, shared = parts(
        {"tariff.buy_price": -0.2, "tariff.sell_price": -0.3, "pv.peak_kw": 0}, objective=objective
    )
    outlook = true_outlook(setup, step_edges_s(setup.start_s, 3600, 6))
    schedule = Scheduler(*shared, np.ones(6), 0.2).solve(outlook, np.full(18, 20.0), EVERY)
    power_kw = schedule.battery_kw
    one_way_kwh = 20 + np.cumsum(np.where(power_kw > 0, 0.91 * power_kw, power_kw / 0.91), axis=0)
    assert schedule.energy_kwh == pytest.approx(one_way_kwh, abs=1e-4)
    assert one_way_kwh.max() <= 20 + 1e-4


@pytest.mark.parametrize("losses", ["lp", "milp"])
def test_in_real_time_full_batteries_burn_nothing_and_pv_is_the_last_resort(losses):
    _, shared = parts(losses=losses)
    opf = RealTimeOpf(*shared)
    with_room, full = situation(-20), situation(-20, highest_kw=0.0)
    assert opf.solve(with_room).curtailed_kw.sum() == 0
    dispatch = opf.solve(full)
    voltage_pu, loading = ac_state(shared[1], full, dispatch)
    assert dispatch.battery_kw == pytest.approx(np.zeros(18), abs=1e-6)
    assert dispatch.curtailed_kw.sum() > 20
    assert 1.09 < voltage_pu.max() <= 1.1
    assert np.abs(loading).max() <= 1


@pytest.mark.slow
def test_a_kept_scheduler_of_576_steps_finds_what_a_fresh_one_does():
    changes = {"battery.homes": "15, 18", "pv.peak_kw": 12, "tariff.buy_price": 0.3, "time.days": 4}
    setup, shared = parts(changes, objective="bills")
    hours = np.full(576, 1 / 12)
    kept = Scheduler(*shared, hours, 0.3)
    for day, start_kwh in ((0, [1.0, 19.0]), (2, [12.0, 3.0])):
        outlook = true_outlook(
            setup, step_edges_s(setup.start_s + 86400 * day + 9000 * day, 300, 576)
        )
        found = kept.solve(outlook, np.array(start_kwh), EVERY[:2])
    fresh = Scheduler(*shared, hours, 0.3).solve(outlook, np.array(start_kwh), EVERY[:2])
    assert np.abs(found.battery_kw).max() > 0.5
    assert found.cost == pytest.approx(fresh.cost, abs=1e-4)


def test_a_kept_real_time_model_finds_what_a_fresh_one_and_cvxpy_do():
    _, shared = parts(losses="lp")
    kept, rng = RealTimeOpf(*shared), np.random.default_rng(0)
    for _ in range(576):
        now = situation(rng.uniform(-20, 4), -rng.uniform(0, 30), highest_kw=rng.uniform(0, 10))
        kept.solve(now)
    kept.solve(situation(-19))
    objective = kept.solver.solve().objective
    assert type(kept.solver)(kept.model).solve().objective == pytest.approx(objective)
    assert CvxpySolver(kept.model).solve().objective == pytest.approx(objective)


@pytest.mark.parametrize("net_kw", [-18, -20])
def test_a_single_period_optimum_is_close_to_the_exact_ac_optimum(net_kw):
    """scipy minimises true network losses plus linear battery losses, in the same limits."""
    _, shared = parts(losses="lp")
    _, linear, _, _ = shared
    now, network = situation(net_kw), linear.network

    def flows(x):
        power_kva = now.base_kva + np.repeat(x[:18] + 1j * x[18:], 3) / 3
        voltage_pu = solve_many(network, power_kva)
        return np.abs(voltage_pu), port_current(power_kva, voltage_pu)

    def loss_kw(x):
        return (
            network.loss_kw(flows(x)[1])
            + 0.09 * np.abs(x[:18]).sum()
            + 0.005 * np.abs(x[18:]).sum()
        )

    def room(x):
        voltage_pu, current = flows(x)
        loading = np.abs(network.loading.at(current))
        return np.r_[
            100 * (1.098 - voltage_pu[::3]), 0.99 - loading[::3], 10 - np.hypot(x[:18], x[18:])
        ]

    limits = {"type": "ineq", "fun": room}
    exact = minimize(
        loss_kw,
        np.ones(36),
        method="SLSQP",
        bounds=[(0, 10)] * 36,
        constraints=limits,
        options={"eps": 1e-2, "ftol": 1e-4},
    )
    opf = RealTimeOpf(*shared)
    dispatch = [opf.solve(now) for _ in range(3)][-1]
    ours = np.r_[dispatch.battery_kw, dispatch.battery_kvar]
    assert exact.success
    assert room(ours).min() > -0.1
    assert loss_kw(ours) == pytest.approx(exact.fun, rel=0.02)


@pytest.mark.parametrize("target_kw", [-1, -8, -40])
def test_the_milp_runs_few_batteries_and_matches_highs(target_kw):
    _, shared = parts()
    opf = RealTimeOpf(*shared)
    dispatch = opf.solve(situation(0.5, target_kw))
    running = dispatch.battery_kw[np.abs(dispatch.battery_kw) > 1e-3]
    assert running.sum() == pytest.approx(target_kw)
    assert len(running) <= 1 - target_kw / 2
    exact = plain_highs_milp(opf.model)
    assert opf.optimise(60).objective <= exact.objective + 0.01 * exact[opf.loss_kw]


def test_measured_voltages_correct_the_model():
    _, shared = parts(losses="lp")
    now = replace(situation(-16), bias_pu=np.full(54, 0.01))
    dispatch = RealTimeOpf(*shared).solve(now)
    assert ac_state(shared[1], now, dispatch).voltage_pu.max() <= 1.09


def test_a_missed_deadline_is_counted_and_the_lp_still_holds_the_limits():
    _, shared = parts(deadline_s=1e-9)
    now = situation(-19)
    dispatch = RealTimeOpf(*shared).solve(now)
    assert dispatch.outcome is Outcome.TIMED_OUT
    assert ac_state(shared[1], now, dispatch).voltage_pu.max() <= 1.1
