"""What a scenario must know of a feeder that is more or less than a four-wire street."""

import numpy as np

from feederflex_inputs.networks.zones import ALL
from feederflex_physics.circuit import Circuit
from feederflex_physics.reduction import upstream_loss_kw
from feederflex_protocols.files.validation import Faults
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.schema import Scenario

_TRANSFERRING = ("distributed", "central")


def check_wiring(scenario: Scenario, circuit: Circuit, faults: Faults, notes: Notes) -> None:
    homes = circuit.connections
    if str(scenario.feeder.transformer).casefold() == ALL and ALL not in circuit.conductor_branches:
        faults.add("feeder.transformer", f"a trial has one feeder; {ALL} is only for powerflow")
    if idle_kw := round(_idle_upstream_kw(circuit), 2):
        notes.add(f"feeder: the losses upstream, {idle_kw:,} kW at no load, are not counted")
    if circuit.wiring == "split":
        notes.add("feeder: it is split-phase, so phases a and b are its legs, and c is across both")
    for home in homes:
        if not home.split_phase and home.across != (None,) * 3:
            notes.add("feeder: between phases, a, b and c stand for ab, bc and ca", home.household)
    if not any(None not in home.sequence_nodes for home in homes):
        notes.add("feeder: it is not three-phase, so voltage unbalance does not apply")
    if all(len(home.available_phases) == 1 for home in homes) and scenario.mode in _TRANSFERRING:
        notes.add(f"mode {scenario.mode}: phase transfer does not apply, with one phase a home")
    spans = {home.spans[k] for home in homes for k in home.alike_phases if home.across[k] is None}
    if scenario.coordinator.head_meter and len(spans) > 1:
        faults.add("coordinator.head_meter", "it does not apply to a delta with a high leg")


def _idle_upstream_kw(circuit: Circuit) -> float:
    phases = {home.household: home.phases for home in circuit.connections}
    return upstream_loss_kw(circuit, phases, np.zeros(sum(map(len, phases.values())), complex))
