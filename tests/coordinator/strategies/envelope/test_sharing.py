import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex_agents.device import Setpoint
from feederflex_agents.envelope import within_envelope
from feederflex_agents.planner.problem import GridLimits, Interval, Preferences
from feederflex_agents.planner.programme import plan_battery
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.strategies.envelope.sharing import Envelopes
from feederflex_physics.battery import Battery
from feederflex_physics.powerflow import PowerFlow, port_current
from feederflex_physics.wall_clock import step_edges_s
from feederflex_protocols.messages import Envelope
from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.foresight import fleet_of, true_outlook
from tests.agents.homes import INSTALLATION, home, measured


@pytest.fixture(scope="module", params=["european-lv", "european-lv-high-pv", "cigre-lv"])
def street(request):
    setup = load_setup(request.param, {"time.day_start": "12:00"})
    fleet = fleet_of(setup)
    outlook = true_outlook(setup, step_edges_s(setup.start_s, 3600, 10))
    return fleet, Envelopes(setup.feeder, LinearNetwork(fleet.network), fleet), outlook


@pytest.mark.parametrize("sharing", ["equal", "most_total"])
@pytest.mark.parametrize("hour", [0, 9])
def test_no_corner_of_the_envelopes_breaks_a_limit(street, sharing, hour):
    """Random corners of each home, then of whole phases, with the others at a corner or idle."""
    fleet, envelopes, outlook = street
    network, load_kva, rng = fleet.network, outlook.load_kva[hour], np.random.default_rng(hour)
    outcome, import_kw, export_kw = getattr(envelopes, sharing)(load_kva, outlook.pv_kw[hour])
    assert outcome is Outcome.OPTIMAL
    forecast_kva, flexible = (
        load_kva @ fleet.load_ports,
        np.isin(network.port_household, envelopes.flexible),
    )
    uses_kw, flow, used = (
        np.array([import_kw, -export_kw, 0 * import_kw]),
        PowerFlow(network),
        0,
    )
    loaded = fleet.load_ports.any(axis=0)
    for trial in range(200):
        by_home = rng.integers(0, 2, (len(load_kva), 2))[network.port_household, loaded.astype(int)]
        by_phase = rng.integers(0, 3, 3)[network.port_phase * (not fleet.balanced)]
        used_kw = np.choose(by_phase if trial % 2 else by_home, uses_kw)
        power_kva = np.where(flexible, used_kw, forecast_kva.real) + 1j * forecast_kva.imag
        voltage_pu = flow.solve(power_kva)
        loading = np.abs(network.loading.at(port_current(power_kva, voltage_pu)))
        used = max(used, np.abs(np.abs(voltage_pu) - 1).max() / 0.1, loading.max())
    assert 0.85 < used <= 1  # of the room that the limits give, so they are not needlessly tight


def test_equal_gives_one_level_and_most_total_gives_more(street):
    fleet, envelopes, outlook = street
    given = outlook.load_kva[0], outlook.pv_kw[0]
    wanted_kw = np.maximum(-outlook.net_load_kw[0] @ fleet.load_ports, 0)
    equal_kw, most_kw = envelopes.equal(*given).export_kw, envelopes.most_total(*given).export_kw
    assert np.ptp(equal_kw[equal_kw < wanted_kw]) < 1e-9
    assert np.minimum(most_kw, wanted_kw).sum() > np.minimum(equal_kw, wanted_kw).sum()


kilowatts = st.floats(0, 6)


@given(kilowatts, kilowatts, st.floats(-6, 6), st.tuples(*[kilowatts] * 4))
def test_a_home_keeps_every_phase_inside_its_envelope(load_kw, pv_kw, wanted_kw, limits_kw):
    imports, exports = (
        (limits_kw[0], load_kw + limits_kw[1], limits_kw[0]),
        (limits_kw[2], limits_kw[3], limits_kw[2]),
    )
    envelope = Envelope(1, 1, 0, 60, ((9,),) * 3, ((9,),) * 3, imports, exports)
    setpoint = within_envelope(home(), envelope, 60, measured(load_kw, pv_kw), Setpoint(wanted_kw))
    battery_kw = setpoint.battery_kw / 3 + np.array(setpoint.shift_kw or [0] * 3)
    grid_kw = battery_kw + INSTALLATION.per_phase(load_kw - min(pv_kw, setpoint.pv_limit_kw))
    assert (-np.array(exports) - 1e-9 <= grid_kw).all()
    assert (grid_kw <= np.array(imports) + 1e-9).all()
    assert np.abs(battery_kw).max() <= 2 + 1e-9
    assert abs(setpoint.battery_kw) <= abs(wanted_kw)


def test_a_plan_keeps_room_for_the_hours_in_which_export_is_limited():
    free, limited = GridLimits(-5, 5, 9, 5), GridLimits(-5, 5, 1, 1.5)
    day = [Interval(1, 0, 4, 0.3, 0.1, limits=limits) for limits in (free, limited, limited)]
    plan = plan_battery(Battery(3, 5, 1.0), Preferences(0.2), 0.0, day, end_value=0.15)
    assert plan.battery_kw == pytest.approx([0, 1.5, 1.5])
    assert plan.curtailed_kw == pytest.approx([0, 1.5, 1.5])
