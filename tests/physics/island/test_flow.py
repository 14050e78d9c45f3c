from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederflex_physics.island.flow import Controls, solve_island
from feederflex_physics.island.network import Converter, Island, Resistor
from feederflex_studies.audit.island_opendss import solve_in_opendss
from tests.physics.island.islands import FILTER, PACK, random_island

ISLAND = random_island(0)


def controls(droops=False, battery_kw=(-100, 100), pv_kw=30, demand_kw=10, resistor_kw=10):
    return Controls(
        reference_pu=np.array([0.95, 0.95 + 0.002j, 0.96, 0.94]),
        droops=np.full(4, droops),
        lowest_kw=np.array([battery_kw[0], battery_kw[0], 0, -demand_kw], dtype=float),
        highest_kw=np.array([battery_kw[1], battery_kw[1], pv_kw, 0], dtype=float),
        load_kw=np.full(4, float(resistor_kw)),
    )


def test_one_battery_and_a_resistor_by_hand():
    battery = Converter("battery", "battery", 0, 150.0, FILTER, PACK)
    island = Island(415.0, 50.0, ("bus",), (), (battery,), (Resistor("heater", 0),))
    one = np.ones(1)
    flow = solve_island(island, Controls(one + 0j, one < 0, -100 * one, 100 * one, 50 * one))
    volts, load_ohm = 415 / np.sqrt(3), 415**2 / 50e3
    out_a = volts / (load_ohm + 0.05 + 100j * np.pi * 300e-6)
    inductor_a = out_a + 100j * np.pi * 680e-6 * volts
    power_w = 3 * ((load_ohm + 0.05) * abs(out_a) ** 2 + 0.15 * abs(inductor_a) ** 2)
    assert flow.node_pu[1] == pytest.approx(out_a * load_ohm / volts)
    assert island.power_kw(flow.node_pu) == pytest.approx(power_w / 1000)


@pytest.mark.parametrize("seed", range(6))
def test_the_solution_matches_opendss(seed):
    island, asked = random_island(seed), controls(droops=seed % 2 == 1)
    island = replace(island, frequency_hz=60.0, voltage_v=480.0) if seed > 3 else island
    node_pu = solve_island(island, asked).node_pu
    other = solve_in_opendss(island, node_pu[:4], asked.load_kw)
    assert node_pu[4:] == pytest.approx(other.bus_pu, abs=1e-7)
    assert island.power_kw(node_pu) == pytest.approx(other.power_kw, abs=1e-3)
    current_a = np.abs(island.currents(node_pu)[:4]) * island.amps_per_kva
    assert current_a == pytest.approx(other.current_a, abs=1e-3)
    assert other.power_kw[2:] == pytest.approx([30, -10], abs=1e-3)


@settings(max_examples=60)
@given(st.integers(0, 50), st.booleans(), *[st.integers(0, 100)] * 5)
def test_power_balances_and_no_source_gives_what_it_lacks(seed, droops, take, give, pv, cpl, heat):
    island, asked = random_island(seed), controls(droops, (-take, give), pv, cpl, heat / 2)
    flow = solve_island(island, asked)
    power_kw = island.power_kw(flow.node_pu)
    heat_kw = flow.served * asked.load_kw @ np.abs(flow.node_pu[5:]) ** 2
    assert power_kw.sum() == pytest.approx(heat_kw + island.loss_kw(flow.node_pu).sum(), abs=1e-6)
    assert (power_kw >= asked.lowest_kw - 1e-5).all()
    assert (power_kw <= asked.highest_kw + 1e-5).all()


def test_batteries_hold_their_references_and_pv_only_turns_its_own():
    asked = controls()
    flow = solve_island(ISLAND, asked)
    assert flow.node_pu[:2] == pytest.approx(asked.reference_pu[:2])
    assert np.abs(flow.node_pu[2:4]) == pytest.approx([0.96, 0.94])
    assert (flow.frequency_hz, flow.served, flow.limited.any()) == (50, 1, False)


def test_a_battery_at_its_limit_leaves_the_rest_to_the_other():
    flow = solve_island(ISLAND, replace(controls(), highest_kw=np.array([2.0, 100, 30, 0])))
    assert ISLAND.power_kw(flow.node_pu)[0] == pytest.approx(2)
    assert (flow.limited.tolist(), flow.frequency_hz) == ([True, False, False, False], 50)


def test_drooping_batteries_share_by_their_headroom():
    asked = replace(controls(droops=True), highest_kw=np.array([50.0, 100, 30, 0]))
    flow = solve_island(ISLAND, asked)
    small_kw, large_kw = ISLAND.power_kw(flow.node_pu)[:2]
    assert large_kw == pytest.approx(2 * small_kw)
    assert flow.frequency_hz == pytest.approx(50 - 0.5 * large_kw / 100)


@pytest.mark.parametrize("droops", [False, True])
def test_frequency_curtails_pv_then_sheds_load_then_fails(droops):
    full = solve_island(ISLAND, controls(droops, battery_kw=(0, 100), pv_kw=90))
    assert ISLAND.power_kw(full.node_pu)[2] == pytest.approx(90 * (51 - full.frequency_hz) / 0.5)
    assert (50.5 < full.frequency_hz < 51, full.served) == (True, 1)
    empty = solve_island(ISLAND, controls(droops, battery_kw=(-100, 0)))
    assert ISLAND.power_kw(empty.node_pu) == pytest.approx([0, 0, 30, -10 * empty.served], abs=1e-5)
    assert 0.3 < empty.served < 0.7
    dark = solve_island(ISLAND, controls(droops, battery_kw=(-100, 0), pv_kw=1))
    assert (dark.node_pu.any(), dark.served) == (False, 0)


def test_a_load_that_the_lines_cannot_carry_is_shed():
    flow = solve_island(ISLAND, controls(demand_kw=5000))
    assert 0 < flow.served < 0.05
    assert ISLAND.power_kw(flow.node_pu)[:3] == pytest.approx([100, 100, 30])
