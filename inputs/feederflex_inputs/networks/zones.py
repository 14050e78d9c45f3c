"""Picks one feeder out of a network that may hold a whole town.

A zone is a set of buses joined by lines. Transformers join zones. A feeder is one zone with homes,
whatever lies between it and the supply, and any other transformer on it that feeds no homes.
A regulator does not end a zone.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederflex_inputs.networks.feeder_model import MAX_BUSES, MAX_HOUSEHOLDS
from feederflex_inputs.phrases import counted, listed
from feederflex_protocols.files.validation import Faults

B = TypeVar("B", bound=Hashable)
# In place of a transformer's name: every low-voltage customer, within limits this many times wider.
ALL, _WIDER = "all", 20
LOW_VOLTAGE_KV = 1.0
_NO_SUPPLY = "none of its loads is connected to the supply"


@dataclass(frozen=True)
class Topology(Generic[B]):
    """`transformers` and `homes` give each one's name, and its buses or bus.

    `low_voltage` needs only one bus of each zone that is.
    """

    supplies: Sequence[B]
    lines: Sequence[tuple[B, B]]
    transformers: Sequence[tuple[str, Sequence[B]]]
    homes: Sequence[tuple[str, B]]
    regulators: Sequence[tuple[B, B]] = ()
    low_voltage: Sequence[B] = ()


@dataclass(frozen=True)
class Choice(Generic[B]):
    """`buses` are all that are kept, and `home_buses` the zones among them that have the homes.

    `feeder_buses` are those and all that is kept below them, and the rest lies upstream. `zone`
    names each bus's zone by one of its buses, and `level` counts the transformers above a zone.
    `head_zones` have homes, and none above them.
    """

    buses: frozenset[B]
    home_buses: frozenset[B]
    feeder_buses: frozenset[B]
    zone: Mapping[B, B]
    level: Mapping[B, int]
    head_zones: frozenset[B]
    warnings: tuple[str, ...]

    def feeds(self, bus: B, other: B) -> bool:
        """Whether a transformer between these two buses feeds the other."""
        start, end = self.zone[bus], self.zone[other]
        return start != end and self.level[start] <= self.level[end]


def choose_feeder(topology: Topology[B], transformer: str | None, origin: str) -> Choice[B]:
    faults = Faults(origin)
    if not topology.supplies:
        faults.add("", "it has no supply")
    if not topology.homes:
        faults.add("", "it has no loads, and so no homes")
    faults.raise_any()

    zone = components(
        [
            *topology.supplies,
            *(bus for _, bus in topology.homes),
            *(bus for _, buses in topology.transformers for bus in buses),
        ],
        [*topology.lines, *topology.regulators],
    )
    above, fed_by, level = _trace(topology, zone)
    homes = Counter(zone[bus] for _, bus in topology.homes)
    upstream = {each for z in homes if z in above for each in above[z]}
    names = {z: fed_by[z] for z in homes if z in above and (transformer or z not in upstream)}
    names = _told_apart(names, topology, zone)
    wanted = str(transformer).casefold()
    found = {z for z in names if transformer and wanted in map(str.casefold, names[z])}
    # A regulator is set for all the loads behind it, so they stay together unless one is chosen.
    regulated = {zone[bus] for bus, _ in topology.regulators}
    behind = {z for z in homes if z in above and regulated & {z, *above[z]}}
    if is_all := wanted == ALL and not found:
        low = {zone[bus] for bus in topology.low_voltage if bus in zone}
        found = (low.intersection(names) or set(names)) | behind
        if not found:
            faults.add("", _NO_SUPPLY)
    elif transformer is None and len(names) <= 1:
        for name, bus in topology.homes:
            if zone[bus] not in above:
                faults.add(name, f"its bus {bus} is not connected to the supply")
        found = set(names) | behind
    elif len(found) != 1:
        faults.add("", _ask_for_transformer(transformer, names, homes) if names else _NO_SUPPLY)
    faults.raise_any()

    # One that is idle still earths the zone, and one from a second supply feeds it.
    ends = ({zone[bus] for bus in buses} for _, buses in topology.transformers)
    beside = {z for zones in ends if zones & found for z in zones}
    kept = beside - {z for z in beside if found & above[z] and (homes[z] or z in upstream)} | found
    kept = kept.union(*(above[z] for z in kept))
    buses = frozenset(bus for bus, z in zone.items() if z in kept)
    count = sum(homes[z] for z in found)
    for size, most, what in ((count, MAX_HOUSEHOLDS, "homes"), (len(buses), MAX_BUSES, "buses")):
        if size > (limit := most * (_WIDER if is_all else 1)):
            faults.add("", f"the feeder has {size:,} {what}, and the limit is {limit:,}")
    faults.raise_any()
    heads = [z for z in homes if z in found and not found & above[z]]
    feeding = listed(name for z in heads for name in fed_by[z]) or "the supply"
    cause = "not low-voltage, or without a supply" if is_all else f"not fed by {feeding}"
    others = homes.total() - count
    units = "1 load or generator is" if others == 1 else f"{others:,} loads and generators are"
    return Choice(
        buses,
        frozenset(bus for bus in buses if zone[bus] in found),
        frozenset(bus for bus in buses if zone[bus] in found or found & above[zone[bus]]),
        zone,
        level,
        frozenset(heads),
        (f"{units} left out, as {cause}",) if others else (),
    )


def components(members: Iterable[B], links: Iterable[tuple[B, B]]) -> dict[B, B]:
    """For each member and each end of a link, the first of all that it is tied to."""
    ends = [end for link in links for end in link]
    index = {member: k for k, member in enumerate(dict.fromkeys([*members, *ends]))}
    starts, stops = np.array([index[end] for end in ends], dtype=int).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(starts)), (starts, stops)), shape=(len(index),) * 2)
    labels, first = connected_components(graph, directed=False)[1].tolist(), dict[int, B]()
    return {member: first.setdefault(labels[k], member) for member, k in index.items()}


def _trace(
    topology: Topology[B], zone: Mapping[B, B]
) -> tuple[dict[B, set[B]], dict[B, list[str]], dict[B, int]]:
    """For each zone with a supply: those upstream, the transformers that feed it, and its level."""
    neighbours: dict[B, list[tuple[str, B]]] = defaultdict(list)
    for name, buses in topology.transformers:
        for bus in buses:
            neighbours[zone[bus]] += [(name, zone[other]) for other in buses]
    above: dict[B, set[B]] = {zone[bus]: set() for bus in topology.supplies}
    fed_by: dict[B, list[str]] = defaultdict(list)
    level, depths = dict(above), dict.fromkeys(above, 0)
    while level:
        below: dict[B, set[B]] = {}
        for start in level:
            for name, end in neighbours[start]:
                if end not in above:
                    below.setdefault(end, set()).update(above[start], [start])
                    fed_by[end] += [name] * (name not in fed_by[end])
                    depths[end] = depths[start] + 1
        above |= below
        level = below
    return above, fed_by, depths


def _told_apart(
    names: Mapping[B, list[str]], topology: Topology[B], zone: Mapping[B, B]
) -> dict[B, list[str]]:
    """A transformer with a feeder on each of several windings is named with the winding's bus."""
    uses = Counter(name for each in names.values() for name in each)
    bus_of = {(name, zone[bus]): bus for name, buses in topology.transformers for bus in buses}
    return {
        z: [f"{name}@{bus_of[name, z]}" if uses[name] > 1 else name for name in each]
        for z, each in names.items()
    }


def _ask_for_transformer(
    given: str | None, names: Mapping[B, Sequence[str]], homes: Mapping[B, int]
) -> str:
    feeders = ", ".join(
        f"{' or '.join(each) or 'no transformer'} ({counted(homes[zone], 'home')})"
        for zone, each in list(names.items())[:100]
    )
    cause = f"{given!r} names none of its feeders" if given else f"it holds {len(names)} feeders"
    if any(
        name.casefold().startswith(f"{given}@".casefold()) for n in names.values() for name in n
    ):
        cause = f"{given!r} has a feeder on each of several windings"
    more = f", and {len(names) - 100:,} more" * (len(names) > 100)
    return (
        f"{cause}; choose one with --transformer (feeder.transformer in a scenario): {feeders}"
        f"{more}. `powerflow --transformer {ALL}` solves them together"
    )
