"""What the coordinator is told about the street, which need not be the truth."""

from collections.abc import Mapping
from dataclasses import replace

from feederflex_inputs.phrases import listed
from feederflex_physics.circuit import Circuit, Connection, scaled_lines
from feederflex_physics.errors import InputError
from feederflex_physics.network import PHASES
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.placement import drawn_share, shuffled
from feederflex_sims.scenario.schema import ModelErrorTable

Phases = Mapping[str, tuple[int, ...]]
# The values of `coordinator.model` that name no feeder.
MODEL_WORDS = ("exact", "none")


def matched(model: Circuit, true: Circuit, ports: Phases, notes: Notes) -> Circuit:
    """`model` with the homes of `true`, by their names and in their order.

    `ports` holds the phases on which each home is truly metered.
    """
    by_name = {place.household.casefold(): place for place in model.connections}
    by_name |= {place.household: place for place in model.connections}
    found = {name: by_name.get(name) or by_name.get(name.casefold()) for name in ports}
    places = {name: place for name, place in found.items() if place}
    if absent := [name for name in ports if name not in places]:
        has = listed(place.household for place in model.connections)
        raise InputError(f"has no home named {listed(absent)}; its homes are {has}")
    for own, place in zip(true.connections, places.values(), strict=True):
        name, stated, real = own.household, len(place.phases), len(own.phases)
        if stated != real:
            raise InputError(f"{name} is on {stated} of the phases there, and {real} in the feeder")
        if len(own.port_name(own.phases[0])) != len(place.port_name(place.phases[0])):
            raise InputError(f"{name} is between phases in one feeder, and to neutral in the other")
        if ports[name] != own.phases and set(ports[name]) - set(place.available_phases):
            raise InputError(f"{name} has a device on other phases, but not all reach it there")
    used = {place.household for place in places.values()}
    for name in (place.household for place in model.connections if place.household not in used):
        notes.add("coordinator.model: homes that the feeder lacks were left out", name)
    return replace(model, connections=tuple(replace(p, household=n) for n, p in places.items()))


def mistaken(circuit: Circuit, error: ModelErrorTable, ports: Phases, seed: int) -> Circuit:
    """Only a home with one port can be on a wrong phase: three meters would show its load's."""
    single = [name for name, phases in ports.items() if len(phases) == 1]
    places = {place.household: place for place in circuit.connections}
    single = [name for name in single if _other_phases(places[name])]
    wrong = set(drawn_share(single, error.wrong_phase_share, seed, "wrong phases"))
    moved = (_moved(p, seed) if p.household in wrong else p for p in circuit.connections)
    return replace(scaled_lines(circuit, error.impedance), connections=tuple(moved))


def _other_phases(place: Connection) -> str:
    """A split-phase home's leg may be the other one, and a single-phase feeder has no other."""
    possible = range(3) if place.upstream_nodes else place.alike_phases
    return "".join(PHASES[phase] for phase in possible if phase != place.phases[0])


def _moved(place: Connection, seed: int) -> Connection:
    """A phase that does not reach the home is taken from the nearest bus that has all three."""
    phase = PHASES.index(shuffled(_other_phases(place), seed, f"phase of {place.household}")[0])
    nodes, across = list(place.nodes), list(place.across)
    if nodes[phase] is None:
        nodes[phase] = place.upstream_nodes[phase]
        if across[place.phases[0]] is not None:
            across[phase] = place.upstream_nodes[(phase + 1) % 3]
    return replace(place, nodes=tuple(nodes), across=tuple(across), phases=(phase,))
