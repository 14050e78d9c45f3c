"""Estimation and learning where ports are not phase to neutral, or are fewer than three."""

import numpy as np
import pytest

from feederflex_coordinator.state.estimation import Estimator
from feederflex_physics.powerflow import PowerFlow, port_current
from feederflex_protocols.journal import Journal
from feederflex_sims.scenario.setup import load_setup
from tests.coordinator.state.test_learning import check_wrong_phases
from tests.coordinator.streets import head_meter_at, members_at, voltages_pu

# The homes' phases and connections, and the length of each span in metres.
STREETS = {
    "it": (["ab,", "bc,", "ca,", "ab,", "bc,", "abc,"], 60),
    "three-phase": (["a,", "bc,delta", "c,", "ab,delta", "b,", "abc,delta"], 90),
    "split-phase": (["a,", "b,", "a,", "b,", "ab,delta", "ab,"], 15),
    "single-phase": (["a,"] * 6, 30),
}
pytestmark = pytest.mark.parametrize(
    "wiring", [pytest.param(w, marks=[] if w == "it" else pytest.mark.slow) for w in STREETS]
)


def street(folder, wiring, keys=None):
    homes, length_m = STREETS[wiring]
    lines = "".join(f"b{k},b{k + 1},{length_m},0.4,0.1\n" for k in range(len(homes)))
    (folder / "lines.csv").write_text("from,to,length_m,r_ohm_per_km,x_ohm_per_km\n" + lines)
    rows = "".join(f"b{k},{home},5\n" for k, home in enumerate(homes, 1))
    (folder / "homes.csv").write_text("bus,phase,connection,pv_kw\n" + rows)
    (folder / "supply.csv").write_text(f"bus,wiring,transformer_kva\nb0,{wiring},50")
    (folder / "s.toml").write_text("feeder.source='.'\npv.homes='feeder'\ntime.days=0.05")
    return load_setup(folder / "s.toml", keys or {}, quiet=True)


def test_wrong_phases_are_found_among_those_that_there_are(tmp_path, wiring):
    setup = street(tmp_path, wiring, {"model_error.wrong_phase_share": 0.4})
    check_wrong_phases(setup, 0 if wiring == "single-phase" else 2)


def test_the_head_meter_shows_what_the_silent_homes_give(tmp_path, wiring):
    feeder = street(tmp_path, wiring).feeder
    network = feeder.network
    kva = np.r_[1, np.full(network.ports - 1, -3)].astype(complex)
    true_pu = voltages_pu(network, kva) + 0.01
    members = members_at(network, 0.0, kva, true_pu, ["home1"])
    alone = Estimator(feeder, Journal()).estimate(0.0, members)
    members |= head_meter_at(network, 0.0, kva, 0.01)
    estimate = Estimator(feeder, Journal()).estimate(0.0, members)
    errors_kw = [abs((each.power_kva - kva).real.sum()) for each in (alone, estimate)]
    assert errors_kw[0] > 5
    assert errors_kw[1] < 0.5 * 3  # as on a four-wire street, a phase
    assert (np.abs(estimate.voltage_pu - true_pu) <= 3 * estimate.sigma_pu + 1e-9).all()


def test_with_no_model_the_head_meter_gives_the_transformers_loading(tmp_path, wiring):
    setup = street(tmp_path, wiring, {"coordinator.model": "none"})
    network = setup.network
    kva = np.linspace(1, 6, network.ports) * (1 + 0.2j)
    members = members_at(network, 0.0, kva, voltages_pu(network, kva), ["home1"])
    members |= head_meter_at(network, 0.0, kva)
    estimate = Estimator(setup.feeder, Journal()).estimate(0.0, members)
    loading = network.loading.at(port_current(kva, PowerFlow(network).solve(kva)))
    true = np.abs(loading[network.in_transformer]).max()
    assert np.abs(estimate.loading).max() == pytest.approx(true, rel=0.05)
