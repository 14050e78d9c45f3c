"""Joins the loads that are one house: files often give a three-phase home a load on each phase."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from feederflex_inputs.networks.feeder_model import FeederModel, Layout, ReferenceSolver
from feederflex_inputs.networks.home_data import HomeData, Shape, blended, even_on
from feederflex_inputs.phrases import listed
from feederflex_inputs.series.options import MAX_INTERVALS
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import Circuit, Connection
from feederflex_physics.errors import InputError

# A rule, or each house's name and its loads.
Joining = Literal["none", "name", "bus"] | dict[str, list[str]]
_MARKED = re.compile(r"(.+?)(?:[ _.-]?(?:phase|ph)[ _.-]?|[ _.-]l)[123abc]", re.IGNORECASE)
# Exports of Brazil's BDGD give each customer two loads, which follow different load models.
_HALF = re.compile(r"(.+)_M[12]", re.IGNORECASE)
_BARE = re.compile(r"(.*\d)[abc]|(.+)[ _.-][123abc]", re.IGNORECASE)


def houses(model: FeederModel, rule: Literal["name", "bus"]) -> dict[str, list[str]]:
    """By `bus`, all the loads at one. By `name`, those whose names differ only in a last mark."""
    homes, buses = model.homes(), model.layout().household_buses
    stems = {name: _stem(name) for name, data in homes.items() if data.has_load}
    if rule == "name" and not any(stems.values()):
        return {}
    places = {place.household: place for place in model.circuit().connections}
    groups: dict[tuple[object, ...], list[str]] = defaultdict(list)
    for name, stem in stems.items():
        groups[buses[name], _site(places[name]), stem if rule == "name" else ""].append(name)
    uses, found = Counter(stems.values()), dict[str, list[str]]()
    for names in (names for names in groups.values() if len(names) > 1):
        stem, phases = stems[names[0]], [phase for name in names for phase in places[name].phases]
        alone = bool(stem) and uses[stem] == len(names) and {stems[n] for n in names} == {stem}
        # `load_1` and `load_2` may well be neighbours, but not `house7_1` and `house7_2`.
        telling = _MARKED.fullmatch(names[0]) or re.search(r"\d", stem)
        is_house = telling and len(set(phases)) == len(phases)
        if any(map(_HALF.fullmatch, names)):
            is_house = all(map(_HALF.fullmatch, names)) and len(phases) == 2 * len(set(phases))
        if rule == "bus" or (alone and is_house):
            found[stem if alone and stem not in homes else names[0]] = names
    return found


def joined(model: FeederModel, joining: Joining) -> FeederModel:
    if joining == "none":
        return model
    groups = joining if isinstance(joining, dict) else houses(model, joining)
    if not groups:
        return model
    places = {place.household: place for place in model.circuit().connections}
    members = Counter(name for names in groups.values() for name in names)
    if absent := [name for name in members if name not in places]:
        raise InputError(f"the feeder has no load named {listed(absent)}")
    if twice := [name for name, count in members.items() if count > 1]:
        raise InputError(f"{listed(twice)} can be in only one house")
    for house, names in groups.items():
        if not house or (house in places and house not in names):
            raise InputError(f"{house!r} cannot name a house, since it is empty or names a load")
        if len({_site(places[name]) for name in names}) != 1:
            raise InputError(f"{house}: its loads should be at one bus, and connected alike")
    return JoinedFeeder(model, groups, places)


@dataclass(frozen=True)
class JoinedFeeder:
    """A house stands where the first of its loads did. `places` are those of `model`."""

    model: FeederModel
    groups: Mapping[str, Sequence[str]]
    places: Mapping[str, Connection]

    @property
    def reference_tool(self) -> str:
        return self.model.reference_tool

    @property
    def files(self) -> tuple[Path, ...]:
        return self.model.files

    @property
    def warnings(self) -> tuple[str, ...]:
        homes = self.model.homes()
        mixed = [h for h, names in self.groups.items() if not _in_step([homes[n] for n in names])]
        note = f"the joined loads of {listed(mixed)} share one curve and one load model"
        return (*self.model.warnings, *([note] if mixed else []))

    def with_base(self, base_v: float) -> "JoinedFeeder":
        return replace(self, model=self.model.with_base(base_v))

    @cached_property
    def _members(self) -> dict[str, list[str]]:
        house_of = {name: house for house, names in self.groups.items() for name in names}
        members = defaultdict(list)
        for name in self.places:
            members[house_of.get(name, name)].append(name)
        return dict(members)

    def homes(self) -> Mapping[str, HomeData]:
        data = self.model.homes()
        return {
            house: _together([data[n] for n in names], [self.places[n] for n in names])
            for house, names in self._members.items()
        }

    def circuit(self, source_pu: float | None = None) -> Circuit:
        circuit = self.model.circuit(source_pu)
        places = {place.household: place for place in circuit.connections}
        connections = []
        for house, names in self._members.items():
            phases = sorted({phase for name in names for phase in places[name].phases})
            connections.append(replace(places[names[0]], household=house, phases=tuple(phases)))
        return replace(circuit, connections=tuple(connections))

    def layout(self) -> Layout:
        layout = self.model.layout()
        buses = {house: layout.household_buses[n[0]] for house, n in self._members.items()}
        return replace(layout, household_buses=buses)

    def reference_solver(self, source_pu: float | None = None) -> ReferenceSolver:
        solve_loads = self.model.reference_solver(source_pu)
        position = {name: k for k, name in enumerate(self.places)}
        rows = [position[names[0]] for names in self._members.values()]

        def solve(
            power_kva: Complexes,
            positive: float = 1,
            negative: complex = 0,
            own_kw: Mapping[str, float] | None = None,
        ) -> Floats:
            by_load_kva = np.zeros((len(position), 3), complex)
            by_load_kva[rows] = power_kva
            return solve_loads(by_load_kva, positive, negative, own_kw)[rows]

        return solve

    def to_json(self) -> dict[str, Any]:
        return self.model.to_json() | {"houses": {h: list(n) for h, n in self.groups.items()}}


def _stem(name: str) -> str:
    """Without the mark of a phase or a half at its end, or nothing if it has none."""
    match = _MARKED.fullmatch(name) or _HALF.fullmatch(name) or _BARE.fullmatch(name)
    return match[match.lastindex or 0] if match else ""


def _site(place: Connection) -> Connection:
    return replace(place, household="", phases=())


def _together(parts: Sequence[HomeData], places: Sequence[Connection]) -> HomeData:
    if len(parts) == 1:
        return parts[0]
    shares = [p.load_shares or even_on(at.phases) for p, at in zip(parts, places, strict=True)]
    sizes_kw = [p.load_kw_shape.values.mean() if p.load_kw_shape else p.load_kw for p in parts]
    if not any(sizes_kw):
        sizes_kw = [float(part.has_load) for part in parts]
    total_kw, largest = np.abs(sizes_kw).sum() or 1.0, parts[int(np.abs(sizes_kw).argmax())]
    return HomeData(
        any(part.has_load for part in parts),
        sum(part.load_kw for part in parts),
        sum(part.load_kvar for part in parts),
        _summed([part.load_kw_shape or part.load_kw for part in parts]),
        _summed([part.load_kvar_shape or part.load_kvar for part in parts]),
        tuple(each for part in parts for each in part.pv),
        tuple(each for part in parts for each in part.batteries),
        blended(shares, sizes_kw),
        {
            label: share * abs(kw) / total_kw
            for part, kw in zip(parts, sizes_kw, strict=True)
            for label, share in part.elements.items()
        },
        largest.load_model,
    )


def _in_step(parts: Sequence[HomeData]) -> bool:
    """Whether fixed shares give each phase its own power at all times."""
    loads = [part for part in parts if part.has_load]
    curves = {id(part.load_kw_shape and part.load_kw_shape.factors) for part in loads}
    angles = {round(float(np.angle(complex(p.load_kw, p.load_kvar))), 3) for p in loads}
    return max(len(curves), len(angles), len({part.load_model for part in loads})) <= 1


def _summed(parts: Sequence[Shape | float]) -> Shape | None:
    """At the finest of their steps, for as long as the longest."""
    shapes = [part for part in parts if isinstance(part, Shape)]
    if not shapes:
        return None
    if len(shapes) == len(parts) and all(each.factors is shapes[0].factors for each in shapes):
        return replace(shapes[0], scale=sum(each.scale for each in shapes))
    step_s = min(each.step_s for each in shapes)
    count = round(max(each.step_s * len(each.factors) for each in shapes) / step_s)
    if count > MAX_INTERVALS:
        raise InputError(f"joined, some loads' shapes would have over {MAX_INTERVALS:,} values")
    total = np.full(count, sum(part for part in parts if not isinstance(part, Shape)), float)
    for each in shapes:
        rows = ((np.arange(count) + 0.5) * step_s // each.step_s).astype(int)
        total += each.values.take(rows, mode="wrap")
    return Shape(step_s, total, 1.0)
