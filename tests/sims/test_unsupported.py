"""No mode asks a home for what its equipment cannot do."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import Setpoint
from feederflex_agents.envelope import within_envelope
from feederflex_agents.spec import without_controls
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.strategies.envelope.sharing import Envelopes
from feederflex_physics.wall_clock import step_edges_s
from feederflex_protocols.messages import Command, Envelope
from feederflex_protocols.modes import find_mode
from feederflex_sims.launch.agent_group import TrialAgent
from feederflex_sims.launch.inprocess import InProcess
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.foresight import fleet_of, true_outlook
from tests.agents.homes import INSTALLATION, home, measured
from tests.sims.deployment.rig import STREET

FIELDS = {
    "shift": "shift_kw",
    "battery-kvar": "battery_kvar",
    "pv-kvar": "pv_kvar",
    "curtail": "pv_limit_kw",
}


@pytest.mark.parametrize(
    ("mode", "lack"),
    [
        ("distributed", "shift"),
        ("distributed", "pv-kvar"),
        ("central", "shift"),
        ("central", "battery-kvar"),
        ("central", "curtail"),
        ("flatten", "shift"),
        ("flatten", "battery-kvar"),
        ("flatten", "curtail"),
        ("envelope", "shift"),
        ("envelope", "curtail"),
        ("volt-var", "pv-kvar"),
        ("volt-var", "curtail"),
    ],
)
def test_only_homes_that_can_are_asked(mode, lack, monkeypatch):
    """Every other home lacks it. The voltage is so high that every kind of support is wanted."""
    changes = {"mode": mode, "time.days": 3 / 1440, "feeder.source_pu": 1.099}
    setup = load_setup("european-lv", STREET | changes)
    chosen, plant, field = find_mode(mode), Plant(setup), FIELDS[lack]
    specs = [TrialAgent(each.household, setup.known_to_agent(each), chosen) for each in setup.homes]
    specs[1::2] = [without_controls(spec, (lack,)) for spec in specs[1::2]]
    names, used, receive = [spec.household.name for spec in specs], set(), HouseholdCore.receive

    def overheard(core, now_s, message):
        if isinstance(message, Command) and getattr(message.request, field) is not None:
            used.add(core.home.name)
        return receive(core, now_s, message)

    monkeypatch.setattr(HouseholdCore, "receive", overheard)
    control = InProcess(specs, setup.feeder, chosen.strategy)
    for _ in range(setup.steps):
        setpoints = control.step(plant.now_s, plant.measure()).setpoints
        plant.apply(setpoints)
        for name, setpoint in zip(names, setpoints, strict=True):
            if np.any(np.isfinite(value := getattr(setpoint, field)) & np.not_equal(value, 0)):
                used.add(name)
    assert used
    assert used <= set(names[::2])


kilowatts = st.floats(0, 6)


@given(kilowatts, kilowatts, st.floats(-6, 6), st.tuples(*[kilowatts] * 4))
def test_a_battery_without_transfer_keeps_every_phase_inside(load_kw, pv_kw, wanted_kw, limits_kw):
    imports = np.array([limits_kw[0], load_kw + limits_kw[1], limits_kw[0]])
    exports = np.array([limits_kw[2], limits_kw[3], limits_kw[2]])
    envelope = Envelope(1, 1, 0, 60, ((9,),) * 3, ((9,),) * 3, tuple(imports), tuple(exports))
    own = home(installation=replace(INSTALLATION, unsupported=("shift",)))
    setpoint = within_envelope(own, envelope, 60, measured(load_kw, pv_kw), Setpoint(wanted_kw))
    net_kw = load_kw - min(pv_kw, setpoint.pv_limit_kw)
    grid_kw = np.array(INSTALLATION.per_phase(net_kw, setpoint.battery_kw))
    assert setpoint.shift_kw == ()
    assert ((-exports - 1e-9 <= grid_kw) & (grid_kw <= imports + 1e-9)).all()
    if abs(setpoint.battery_kw - wanted_kw) > 1e-9:  # only a limit holds it back
        assert min(*(grid_kw + exports), *(imports - grid_kw)) < 1e-9


@pytest.mark.parametrize("sharing", ["equal", "most_total"])
def test_pv_that_cannot_be_limited_has_its_surplus_and_the_others_give_way(sharing):
    setup = load_setup("european-lv-high-pv", {"time.day_start": "12:00"})
    able, outlook = fleet_of(setup), true_outlook(setup, step_edges_s(setup.start_s, 3600, 1))

    def export_kw(fleet):
        envelopes = Envelopes(setup.feeder, LinearNetwork(fleet.network), fleet)
        return getattr(envelopes, sharing)(outlook.load_kva[0], outlook.pv_kw[0]).export_kw

    before_kw, surplus_kw = export_kw(able), -outlook.net_load_kw[0] @ able.load_ports
    network, ports = able.network, np.argsort(before_kw - surplus_kw)[:3]  # those held back most
    unsupported = {network.households[k]: ("curtail",) for k in network.port_household[ports]}
    after_kw = export_kw(Fleet(network, able.equipment, unsupported))
    assert (before_kw[ports] + 0.1 < surplus_kw[ports]).all()
    assert (surplus_kw[ports] <= after_kw[ports] + 1e-9).all()
    assert np.delete(after_kw - before_kw, ports).min() < -0.01
