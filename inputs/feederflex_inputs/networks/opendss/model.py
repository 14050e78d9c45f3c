"""A feeder that came from an OpenDSS script, and is checked against OpenDSS."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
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
from feederflex_inputs.networks.home_data import HomeData
from feederflex_inputs.networks.opendss.engine import Engine
from feederflex_inputs.networks.opendss.files import Files
from feederflex_inputs.networks.opendss.grid import BRANCHES, Element, Grid, is_earth
from feederflex_inputs.networks.opendss.homes import UNITS, Curve, Home, find_homes
from feederflex_inputs.networks.opendss.script import Rewriter, Script
from feederflex_inputs.networks.zones import Choice, Topology, choose_feeder
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import Circuit, Connection
from feederflex_physics.errors import InputError
from feederflex_protocols.files.text import read_text
from feederflex_protocols.files.validation import Faults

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
    origin: str
    script: Script
    transformer: str | None
    grid: Grid
    places: tuple[Home, ...]
    base_v: float
    warnings: tuple[str, ...]
    files: tuple[Path, ...]
    reference_tool = "OpenDSS"

    @classmethod
    def read(cls, path: Path, transformer: str | None) -> Self:
        text, files = read_text(path, MAX_FILE_MB, legacy=True), Files(path.parent)
        files.read[path.resolve()] = None
        return cls._load(text, files, transformer, str(path))

    @classmethod
    def from_json(cls, content: dict[str, Any], origin: str) -> Self:
        feeder = cls._load(content["script"], Files(None), content["transformer"], origin)
        return replace(feeder, warnings=tuple(map(str, content["warnings"])))

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": "opendss",
            "script": self.script.text(),
            "transformer": self.transformer,
            "warnings": list(self.warnings),
        }

    @classmethod
    def _load(cls, text: str, files: Files, transformer: str | None, origin: str) -> Self:
        with closing(Engine(origin)) as engine:
            script = Rewriter(engine.vocabulary(), files, origin).rewrite(text)
            _refuse_too_many_loads(script, origin)
            engine.ask("run", script.commands)
            found = engine.ask("describe")
        elements = [_element(each, script.names) for each in found["elements"]]
        faults = Faults(origin)
        source = _supply(elements, faults)
        _refuse_unmodelled(elements, faults)
        faults.raise_any()

        choice = _choose(source, elements, transformer, origin)
        branches = [e for e in elements if e.kind in BRANCHES and choice.buses.issuperset(e.buses)]
        units = [e for e in elements if e.kind in UNITS and e.buses[0] in choice.home_buses]
        grid = Grid(source, branches, choice)
        for unit in grid.unmodelled_head():
            faults.add(unit.label, "only a three-phase wye winding is modelled on the homes' side")
        faults.raise_any()
        curves = {name: Curve.from_json(each) for name, each in found["shapes"].items()}
        homes = tuple(find_homes(units, curves, grid, faults))
        faults.raise_any()

        warnings = [*script.warnings, *choice.warnings, *_notes(elements, script, branches + units)]
        base_v, basis = grid.base_v(script.bases_kv, [unit.figures["kv"] for unit in units])
        if basis:
            warnings.append(
                f"no voltage base is set for the homes; 1 pu is {basis}, {base_v:.1f} V"
            )
        return cls(
            origin, script, transformer, grid, homes, base_v, tuple(warnings), tuple(files.read)
        )

    def homes(self) -> Mapping[str, HomeData]:
        return {home.name: home.data for home in self.places}

    def circuit(self, source_pu: float | None = None) -> Circuit:
        grid, connections = self.grid, []
        for home in self.places:
            upstream = grid.phase_nodes[grid.three_phase_bus[home.bus]]
            connections.append(
                Connection(
                    home.name,
                    tuple(grid.index.get(home.nodes.get(phase, "")) for phase in range(3)),
                    home.phases,
                    self.base_v,
                    grid.index.get(home.neutral),
                    tuple(grid.index[upstream[k]] for k in range(3) if len(home.nodes) < 3),
                )
            )
        return grid.circuit(connections, source_pu)

    def layout(self) -> Layout:
        branches = self.grid.branches
        buses = {bus for each in branches for bus in each.buses}
        return Layout(
            supply_bus=self.grid.source.buses[0],
            branches=tuple(
                (each.buses[0], bus)
                for each in branches
                for bus in each.buses[1:]
                if bus != each.buses[0] and not each.open
            ),
            household_buses={home.name: home.bus for home in self.places},
            positions={bus: xy for bus, xy in self.script.positions.items() if bus in buses},
        )

    def reference_solver(self, source_pu: float | None = None) -> ReferenceSolver:
        homes, engine = self.places, Engine(self.origin)
        ports = [(k, phase) for k, home in enumerate(homes) for phase in home.nodes]
        nodes = [
            (homes[k].nodes[phase], homes[k].neutral, self.base_v / 1000) for k, phase in ports
        ]
        engine.ask("run", self.script.commands)
        engine.ask("connect", nodes, source_pu)
        where = tuple(np.array(ports).T)

        def solve(power_kva: Complexes, positive: float = 1, negative: complex = 0) -> Floats:
            voltage_v = np.full((len(homes), 3), np.nan)
            powers = [(each.real, each.imag) for each in power_kva[where].tolist()]
            voltage_v[where] = engine.ask("solve", powers, positive, (negative.real, negative.imag))
            return voltage_v / self.base_v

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


def _element(found: dict[str, Any], names: Mapping[str, str]) -> Element:
    """OpenDSS folds names to lower case. The script's own spelling is put back."""
    known = {each.name: found.pop(each.name) for each in fields(Element) if each.name in found}
    known["name"] = names.get(f"{known['kind']}.{known['name']}", known["name"])
    return Element(**known, figures=found)


def _supply(elements: Sequence[Element], faults: Faults) -> Element:
    sources = [each for each in elements if each.kind == "vsource"]
    if not sources:
        faults.add("", "its Vsource is disabled")
        faults.raise_any()
    source, *others = sources
    for each in others:
        faults.add(each.label, "a second voltage source is not modelled")
    earthed = [is_earth(node) for node in source.nodes] == [False] * 3 + [True] * 3
    if not earthed or not source.sequence.startswith("p"):
        faults.add(source.label, "only an earthed, three-phase, positive sequence is modelled")
    if not source.figures["basekv"] * source.figures["pu"] > 0:
        faults.add(source.label, "it has no voltage")
    return source


def _refuse_unmodelled(elements: Sequence[Element], faults: Faults) -> None:
    for each in elements:
        if each.kind not in ("vsource", *BRANCHES, *UNITS, *_NOTES):
            faults.add(each.label, "this kind of element is not modelled")
        elif not np.isfinite([*each.admittance, *each.figures.values()]).all():
            faults.add(each.label, "it has no impedance, or a value that is not a number")


def _choose(
    source: Element, elements: Sequence[Element], transformer: str | None, origin: str
) -> Choice[str]:
    loaded = {each.buses[0] for each in elements if each.kind == "load"}
    topology = Topology(
        supplies=source.buses[:1],
        lines=[
            (each.buses[0], each.buses[-1])
            for each in elements
            if each.kind in BRANCHES and each.kind != "transformer" and not each.open
        ],
        transformers=[(each.name, each.buses) for each in elements if each.kind == "transformer"],
        homes=[
            (each.label, each.buses[0])
            for each in elements
            if each.kind == "load" or (each.kind in UNITS and each.buses[0] not in loaded)
        ],
    )
    return choose_feeder(topology, transformer, origin)


def _notes(elements: Sequence[Element], script: Script, kept: Sequence[Element]) -> list[str]:
    def says(pattern: str) -> bool:
        search = re.compile(pattern).search
        return any(search(command) for _, command in script.commands)

    notes = []
    for kind, note in _NOTES.items():
        if labels := [each.label for each in elements if each.kind == kind]:
            notes.append(f"each {kind} {note} ({len(labels)}, such as {labels[0]})")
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
        notes.append(f"loads that depend on the voltage draw constant power ({count})")
    ratings_a = [each.rating_a[0] for each in kept if each.kind == "line"]
    if (count := ratings_a.count(_UNSTATED_A)) and not says(r" (normamps=|ratings=\W?)400\b"):
        lines = (
            "no line has a"
            if count == len(ratings_a)
            else f"{count} of {len(ratings_a)} lines have no"
        )
        notes.append(f"{lines} rating; OpenDSS assumes {_UNSTATED_A} A")
    return notes
