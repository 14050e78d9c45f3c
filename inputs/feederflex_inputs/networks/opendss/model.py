"""A feeder that came from an OpenDSS script, and is checked against OpenDSS."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from contextlib import closing
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from feederflex_inputs.networks.feeder_model import (
    MAX_FILE_MB,
    MAX_HOUSEHOLDS,
    Layout,
    ReferenceSolver,
)
from feederflex_inputs.networks.home_data import HELD_CONSTANT, HomeData, lone_devices
from feederflex_inputs.networks.opendss.bases import ABOUT_BASES, bases_of_format_1, home_bases_v
from feederflex_inputs.networks.opendss.controls import hold_controls
from feederflex_inputs.networks.opendss.element import Element, is_earth
from feederflex_inputs.networks.opendss.engine import Engine
from feederflex_inputs.networks.opendss.files import Files
from feederflex_inputs.networks.opendss.grid import Grid
from feederflex_inputs.networks.opendss.homes import Curve, Home, find_homes
from feederflex_inputs.networks.opendss.ports import Conductors
from feederflex_inputs.networks.opendss.script import Rewriter, Script
from feederflex_inputs.networks.opendss.selection import Selection, select
from feederflex_inputs.networks.zones import ALL
from feederflex_inputs.phrases import listed
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import Circuit, rebased
from feederflex_physics.errors import InputError
from feederflex_physics.supply import with_phases_swapped
from feederflex_protocols.files.text import read_text
from feederflex_protocols.files.validation import Faults

# In format 1, a script with no voltage base had its loads' rated voltage as 1 pu, and a
# generator of negative power was no motor.
_FORMAT = 2
_UNSTATED_A = 400
_NOTES = {
    **dict.fromkeys(("fuse", "relay", "recloser", "swtcontrol"), "stays as the script leaves it"),
    **dict.fromkeys(
        ("invcontrol", "expcontrol", "storagecontroller"), "gives way to the mode that is run"
    ),
    "generator": "is taken as PV",
}


@dataclass(frozen=True)
class OpenDssFeeder:
    """`bases_v` has each home's bus with its own base, which `base_v` replaces."""

    origin: str
    script: Script
    transformer: str | None
    selection: Selection
    conductors: Conductors
    places: tuple[Home, ...]
    bases_v: Mapping[str, float]
    warnings: tuple[str, ...]
    files: tuple[Path, ...]
    base_v: float | None = None
    reference_tool = "OpenDSS"

    @classmethod
    def read(cls, path: Path, transformer: str | None) -> Self:
        return cls.load(read_text(path, MAX_FILE_MB, legacy=True), path, transformer, str(path))

    @classmethod
    def from_json(cls, content: dict[str, Any], origin: str) -> Self:
        if content.get("format", 1) > _FORMAT:
            raise InputError(f"{origin}: stored by a newer feederflex; upgrade this one")
        is_first = "format" not in content
        feeder = cls.load(content["script"], None, content["transformer"], origin, not is_first)
        if is_first:
            units, script = feeder.selection.units, feeder.script
            feeder = replace(feeder, bases_v=bases_of_format_1(units, feeder.conductors, script))
        warnings = tuple(map(str, content["warnings"]))
        return replace(feeder, warnings=warnings, base_v=content.get("base_v"))

    def with_base(self, base_v: float) -> Self:
        warnings = tuple(each for each in self.warnings if ABOUT_BASES not in each)
        return replace(self, base_v=base_v, warnings=warnings)

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": "opendss",
            "format": _FORMAT,
            "script": self.script.text(),
            "transformer": self.transformer,
            "base_v": self.base_v,
            "warnings": list(self.warnings),
        }

    @classmethod
    def load(
        cls,
        text: str,
        path: Path | None,
        transformer: str | None,
        origin: str,
        motors: bool = True,
        shapes: Set[str] | None = None,
    ) -> Self:
        """A script with no `path` may name no file. `shapes` are the feeder's, once known."""
        files = Files(path)
        with closing(Engine(origin)) as engine:
            rewriter = Rewriter(engine.vocabulary(), files, origin, shapes)
            script = rewriter.rewrite(text)
            if transformer != ALL:
                _refuse_too_many_loads(script, origin)
            engine.ask("run", script.commands)
            elements = _elements(engine, script.names, motors)
            chosen = select(elements, transformer, origin)
            needed = rewriter.properties.copied.union(*(each.shapes for each in chosen.units))
            if shapes is None and needed & rewriter.properties.unread:
                engine.close()
                return cls.load(text, path, transformer, origin, motors, needed)
            found = engine.ask("shapes", [each.shape for each in chosen.units if each.shape])
            held, about_controls = hold_controls(script, elements, chosen, origin)
            if held:
                engine.ask("run", held)
                elements = _elements(engine, script.names, motors)
                chosen = select(elements, transformer, origin)
        faults = Faults(origin)
        grid = Grid(chosen.sources, chosen.branches, chosen.choice)
        conductors = Conductors(grid)
        curves = {name: Curve.from_json(each) for name, each in found.items()}
        units, about_units = conductors.usable(chosen.units, lenient=transformer == ALL)
        homes = tuple(find_homes(units or chosen.units, curves, conductors, faults))
        faults.raise_any()

        bases_v, about_bases = home_bases_v([home.bus for home in homes], conductors, script)
        warnings = [*script.warnings, *chosen.warnings, *about_controls, *about_units]
        warnings += lone_devices({home.name: (home.bus, home.data) for home in homes})
        warnings += _notes(elements, script, grid.branches + chosen.units)
        parts = chosen, conductors, homes, bases_v, (*warnings, *about_bases), tuple(files.read)
        return cls(origin, script, transformer, *parts)

    def homes(self) -> Mapping[str, HomeData]:
        return {home.name: home.data for home in self.places}

    def circuit(self, source_pu: float | None = None) -> Circuit:
        connections = [
            self.conductors.connection(home.name, home.ports, home.phases, self.bases_v[home.bus])
            for home in self.places
        ]
        return rebased(self.conductors.circuit(connections, source_pu), self.base_v)

    def layout(self) -> Layout:
        links = [
            (each.buses[0], bus)
            for each in self.conductors.grid.branches
            for bus in each.buses[1:]
            if bus != each.buses[0] and not each.open
        ]
        homes = {home.name: home.bus for home in self.places}
        whole = Layout(
            self.selection.sources[0].buses[0], tuple(links), homes, self.script.positions
        )
        return whole.within(self.selection.choice.feeder_buses)

    def reference_solver(self, source_pu: float | None = None) -> ReferenceSolver:
        homes, grid, circuit = self.places, self.conductors.grid, self.circuit(source_pu)
        ports = [(k, phase) for k, home in enumerate(homes) for phase in home.ports.nodes]
        bases_v = np.array([circuit.connections[k].port_base_v(phase) for k, phase in ports])
        pairs = [homes[k].ports.pair(phase) for k, phase in ports]
        engine = Engine(self.origin)
        engine.ask("run", self.script.commands)
        engine.ask(
            "connect",
            [(*pair, volts / 1000) for pair, volts in zip(pairs, bases_v.tolist(), strict=True)],
            grid.source_factor(source_pu),
            [each.label for each in self.selection.left_out],
        )
        where = tuple(np.array(ports).T)
        swapped_a = with_phases_swapped(circuit).source_current_a
        at_source = {node: swapped_a[k] for node, k in grid.index.items() if swapped_a[k]}

        def solve(
            power_kva: Complexes,
            positive: float = 1,
            negative: complex = 0,
            own_kw: Mapping[str, float] | None = None,
        ) -> Floats:
            voltage_pu = np.full((len(homes), 3), np.nan)
            powers = [(each.real, each.imag) for each in power_kva[where].tolist()]
            beside = [
                (node, abs(negative * amps), np.angle(negative * amps, deg=True))
                for node, amps in at_source.items()
            ]
            engine.ask("run_own", dict(own_kw or {}))
            voltage_pu[where] = engine.ask("solve", powers, positive, beside) / bases_v
            return voltage_pu

        return solve


def _refuse_too_many_loads(script: Script, origin: str) -> None:
    """Where the script alone shows that the feeder is too large, OpenDSS need not build it."""
    made = Counter(name.partition(".")[0] for name in script.names)
    all_on = not any(
        c.startswith(("disable", "open")) or " enabled=" in c
        for _, c in script.commands
        if "load." in c.lower()
    )
    if all_on and made["transformer"] <= 1 and made["load"] > MAX_HOUSEHOLDS:
        raise InputError(
            f"{origin}: it has {made['load']:,} homes, and the limit is {MAX_HOUSEHOLDS:,}"
        )


def _elements(engine: Engine, names: Mapping[str, str], motors: bool) -> list[Element]:
    """OpenDSS folds names to lower case. The script's own spelling is put back."""
    elements = []
    for found in engine.ask("describe"):
        known = {each.name: found.pop(each.name) for each in fields(Element) if each.name in found}
        known["name"] = names.get(f"{known['kind']}.{known['name']}", known["name"])
        element = Element(**known, figures=found)
        if element.kind == "autotrans":
            element = element.as_transformer()
        elif element.kind == "generator" and found["kw"] < 0 and motors:
            element = element.as_load()
        elements.append(element)
    return elements


def _notes(elements: Sequence[Element], script: Script, kept: Sequence[Element]) -> list[str]:
    def says(pattern: str) -> bool:
        search = re.compile(pattern).search
        return any(search(command) for _, command in script.commands)

    notes = []
    for kind, note in _NOTES.items():
        if labels := [each.label for each in elements if each.kind == kind]:
            notes.append(f"each {kind} {note} ({len(labels)}, such as {labels[0]})")
    if labels := [each.label for each in kept if each.kind == "load" and each.written_as]:
        notes.append(f"a generator of negative power is taken as a load: {listed(labels)}")
    if any(e.figures.get("rneut", -1) >= 0 and not is_earth(e.nodes[-1]) for e in elements):
        notes.append("a load's rneut earths nothing, as in OpenDSS's power flow; use a Reactor")
    if any(each.figures.get("off_frequency") for each in elements):
        notes.append(
            "the source is moved to the circuit's frequency, since it would give no voltage;"
            " set DefaultBaseFrequency before New Circuit"
        )
    elif not says(r"^set \w*frequency=") and says(r" (geometry=|spacing=|basefreq=(?!60\b))"):
        notes.append("no frequency is set, so reactances are at 60 Hz; set DefaultBaseFrequency")
    if any(each.kind == "vsource" and each.shape for each in elements):
        notes.append("the source's shape is not applied; its voltage is constant")
    if count := sum(each.figures.get("model", 1) != 1 for each in kept):
        notes.append(f"{HELD_CONSTANT} ({count})")
    ratings_a = [each.rating_a[0] for each in kept if each.kind == "line"]
    if (count := ratings_a.count(_UNSTATED_A)) and not says(r" (normamps=|ratings=\W?)400\b"):
        lines = (
            "no line has a"
            if count == len(ratings_a)
            else f"{count} of {len(ratings_a)} lines have no"
        )
        notes.append(f"{lines} rating; OpenDSS assumes {_UNSTATED_A} A")
    return notes
