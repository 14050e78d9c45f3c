"""Picks one feeder out of a network that may hold a whole town.

A zone is a set of buses joined by lines. Transformers join zones. A feeder is one zone with homes,
whatever lies between it and the supply, and any other transformer on it that feeds no homes.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from scipy.cluster.hierarchy import DisjointSet

from feederflex_inputs.networks.feeder_model import MAX_BUSES, MAX_HOUSEHOLDS
from feederflex_protocols.files.validation import Faults

B = TypeVar("B", bound=Hashable)


@dataclass(frozen=True)
class Topology(Generic[B]):
    """`transformers` and `homes` give each one's name, and its buses or bus."""

    supplies: Sequence[B]
    lines: Sequence[tuple[B, B]]
    transformers: Sequence[tuple[str, Sequence[B]]]
    homes: Sequence[tuple[str, B]]


@dataclass(frozen=True)
class Choice(Generic[B]):
    """`buses` are all that are kept, and `home_buses` the zone among them that has the homes.

    `spur_buses` are beyond transformers that the homes' zone feeds.
    """

    buses: frozenset[B]
    home_buses: frozenset[B]
    spur_buses: frozenset[B]
    warnings: tuple[str, ...]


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
        topology.lines,
    )
    above, fed_by = _trace(topology, zone)
    homes = Counter(zone[bus] for _, bus in topology.homes)
    upstream = {each for z in homes if z in above for each in above[z]}
    names = {z: fed_by[z] for z in homes if z in above and (transformer or z not in upstream)}
    if transformer is None and len(names) <= 1:
        for name, bus in topology.homes:
            if zone[bus] not in above:
                faults.add(name, f"its bus {bus} is not connected to the supply")
        found = list(names)
    else:
        wanted = str(transformer).casefold()
        found = [z for z in names if transformer and wanted in map(str.casefold, names[z])]
        if len(found) != 1:
            faults.add("", _ask_for_transformer(transformer, names, homes))
    faults.raise_any()

    (chosen,) = found
    # One that is idle still earths the zone, and one from a second supply feeds it.
    ends = ({zone[bus] for bus in buses} for _, buses in topology.transformers)
    beside = {z for zones in ends if chosen in zones for z in zones}
    below = {z for z in beside if chosen in above[z]}
    kept = beside - {z for z in below if homes[z] or z in upstream} | {chosen}
    kept = kept.union(*(above[z] for z in kept))
    buses = frozenset(bus for bus, z in zone.items() if z in kept)
    for count, limit, what in (
        (homes[chosen], MAX_HOUSEHOLDS, "homes"),
        (len(buses), MAX_BUSES, "buses"),
    ):
        if count > limit:
            faults.add("", f"the feeder has {count:,} {what}, and the limit is {limit:,}")
    faults.raise_any()
    others = homes.total() - homes[chosen]
    warning = f"{others} loads and generators that {' and '.join(fed_by[chosen])} does not feed"
    return Choice(
        buses,
        frozenset(bus for bus in buses if zone[bus] == chosen),
        frozenset(bus for bus in buses if zone[bus] in below),
        (f"{warning} are left out",) if others else (),
    )


def components(members: Iterable[B], links: Iterable[tuple[B, B]]) -> dict[B, B]:
    """For each member and each end of a link, one member that stands for all that it is tied to."""
    sets = DisjointSet(members)
    for start, end in links:
        sets.add(start)
        sets.add(end)
        sets.merge(start, end)
    return {member: sets[member] for member in sets}


def _trace(
    topology: Topology[B], zone: Mapping[B, B]
) -> tuple[dict[B, set[B]], dict[B, list[str]]]:
    """For each zone with a supply: the zones upstream of it, and the transformers that feed it."""
    neighbours: dict[B, list[tuple[str, B]]] = defaultdict(list)
    for name, buses in topology.transformers:
        for bus in buses:
            neighbours[zone[bus]] += [(name, zone[other]) for other in buses]
    above: dict[B, set[B]] = {zone[bus]: set() for bus in topology.supplies}
    fed_by: dict[B, list[str]] = defaultdict(list)
    level = dict(above)
    while level:
        below: dict[B, set[B]] = {}
        for start in level:
            for name, end in neighbours[start]:
                if end not in above:
                    below.setdefault(end, set()).update(above[start], [start])
                    fed_by[end].append(name)
        above |= below
        level = below
    return above, fed_by


def _ask_for_transformer(
    given: str | None, names: Mapping[B, Sequence[str]], homes: Mapping[B, int]
) -> str:
    listed = ", ".join(
        f"{' or '.join(each) or 'no transformer'} ({homes[zone]} homes)"
        for zone, each in list(names.items())[:100]
    )
    cause = f"{given!r} names none of its feeders" if given else f"it holds {len(names)} feeders"
    return f"{cause}; choose one with --transformer (feeder.transformer in a scenario): {listed}"
