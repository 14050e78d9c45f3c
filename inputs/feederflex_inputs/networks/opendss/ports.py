"""Which pairs of conductors the loads and generators of an OpenDSS circuit lie between."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from feederflex_inputs.networks.opendss.element import Element, bus_of, is_earth
from feederflex_inputs.networks.opendss.grid import Grid
from feederflex_inputs.networks.opendss.secondary import Secondary
from feederflex_inputs.phrases import listed
from feederflex_physics.assembly import Winding
from feederflex_physics.circuit import Circuit, Connection, Wiring

_LIVE = 0.3  # of its rated voltage; a winding with less has lost its supply


@dataclass(frozen=True)
class Ports:
    """Port k lies between `nodes[k]` and `across[k]`, or else the `neutral`, as in `Connection`."""

    bus: str
    nodes: Mapping[int, str]
    across: Mapping[int, str] = field(default_factory=dict)
    neutral: str = ""

    def pair(self, port: int) -> tuple[str, str]:
        return self.nodes[port], self.across.get(port, self.neutral)

    def can_hold(self, other: "Ports") -> bool:
        """Whether the ports that both have are alike: to neutral, or between phases."""
        shared = self.nodes.keys() & other.nodes.keys()
        return all((port in self.across) == (port in other.across) for port in shared)

    def joined(self, other: "Ports") -> "Ports":
        """With those of the other's ports that it lacks."""
        more = {port: node for port, node in other.across.items() if port not in self.nodes}
        nodes = {**other.nodes, **self.nodes}
        return Ports(self.bus, nodes, {**more, **self.across}, self.neutral or other.neutral)


class Conductors:
    """The phase of each node in the homes' zones."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self._zone = grid, grid.choice.zone
        # For each zone and each bus at which it is fed: the branch, if any, and its winding.
        self._infeeds: dict[str, dict[str, list[tuple[int | None, Element, int]]]] = {}
        for place, unit in [*enumerate(grid.branches), *((None, each) for each in grid.sources)]:
            for end in self._feeding_ends(unit):
                at_bus = self._infeeds.setdefault(self._zone[unit.buses[end]], {})
                at_bus.setdefault(unit.buses[end], []).append((place, unit, end))
        self._secondaries = {z: found for z in self._infeeds if (found := self._secondary(z))}
        self._phase_of: dict[str, int] = {}
        self._at_bus: dict[str, dict[int, str]] = defaultdict(dict)
        self._spare_at: dict[str, list[str]] = defaultdict(list)
        for node in grid.index:
            secondary = self._secondaries.get(self._zone[bus_of(node)])
            if secondary and (phase := secondary.phase_at(grid.node_v[node])) is not None:
                self._phase_of[node] = phase
                self._at_bus[bus_of(node)].setdefault(phase, node)
            else:
                self._spare_at[bus_of(node)].append(node)

    def secondary_at(self, bus: str) -> Secondary:
        return self._secondaries[self._zone[bus]]

    def ports_of(self, unit: Element) -> Ports:
        """Raises a `ValueError` that says why, if it lies between conductors that give no power."""
        bus = unit.buses[0]
        nodes: dict[int, str] = {}
        across, neutral = dict[int, str](), ""
        for pair in unit.pairs:
            live, back = sorted(pair, key=lambda node: node not in self._phase_of)
            if live not in self._phase_of:
                raise ValueError(f"its node {live} is not connected to a phase of the supply")
            port, other = self._phase_of[live], self._phase_of.get(back)
            if port == other:
                raise ValueError(f"its nodes {live} and {back} are on one phase")
            if other is None:
                neutral = self._checked_neutral(back)
            else:
                node_of = {port: live, other: back}
                port, first, second = self.secondary_at(bus).port_between(port, other)
                live, across[port] = node_of[first], node_of[second]
            if port in nodes:
                raise ValueError("it lies twice on one phase; give each part a load of its own")
            nodes[port] = live
        return Ports(bus, nodes, across, neutral)

    def usable(self, units: Sequence[Element], lenient: bool) -> tuple[list[Element], list[str]]:
        """The units and warnings. If `lenient`, those that can get no power are left out.

        A three-phase wye with no way back from its star point is taken as the delta that it equals.
        """
        kept, as_delta, dead = [], [], []
        for unit in units:
            delta = replace(unit, delta=True, nodes=unit.nodes[:3])
            if self._has_ports(unit):
                kept.append(unit)
            elif unit.phases == 3 and self._has_ports(delta):
                kept.append(delta)
                as_delta.append(unit.label)
            elif lenient:
                dead.append(unit.label)
            else:
                kept.append(unit)
        causes = {
            "these have no neutral to return by, and are taken as delta": as_delta,
            "these are between conductors that give no power, and are left out": dead,
        }
        return kept, [f"{cause}: {listed(names)}" for cause, names in causes.items() if names]

    def _has_ports(self, unit: Element) -> bool:
        try:
            return bool(self.ports_of(unit))
        except ValueError:
            return False

    def with_spares(self, ports: Ports) -> Ports:
        """With the others that reach its bus: those of its kind, or all of a split phase."""
        bus, here = ports.bus, self._at_bus[ports.bus]
        if self.secondary_at(bus).split_phase and len(here) == 2:
            ports = ports.joined(Ports(bus, {2: here[0]}, {2: here[1]}, self._neutral_at(bus)))
        if ports.neutral:
            return ports.joined(Ports(bus, here))
        if self.secondary_at(bus).split_phase:
            return ports
        across = {k: here[(k + 1) % 3] for k in here if (k + 1) % 3 in here}
        return ports.joined(Ports(ports.bus, {k: here[k] for k in across}, across))

    def connection(
        self, name: str, ports: Ports, phases: tuple[int, ...], base_v: float
    ) -> Connection:
        index, secondary = self.grid.index, self.secondary_at(ports.bus)
        upstream = self._three_phases.get(ports.bus, {}) if len(ports.nodes) < 3 else {}

        def span(port: int) -> float:
            """One that does not reach the home is like those that do."""
            port = port if port in ports.nodes else phases[0]
            live, back = ports.pair(port)
            return secondary.span(self._phase_of[live], self._phase_of.get(back))

        return Connection(
            name,
            tuple(index.get(ports.nodes.get(port, "")) for port in range(3)),
            phases,
            base_v,
            index.get(ports.neutral),
            tuple(index[upstream[phase]] for phase in sorted(upstream)),
            tuple(index.get(ports.across.get(port, "")) for port in range(3)),
            tuple(map(span, range(3))),
            secondary.split_phase,
        )

    def circuit(self, homes: Sequence[Connection], source_pu: float | None) -> Circuit:
        zones = [zone for zone in self._secondaries if zone in self.grid.choice.head_zones]
        head = [
            self._winding(bus, feeding)
            for zone in zones
            for bus, feeding in self._infeeds[zone].items()
            if feeding[0][0] is not None
        ]
        wiring: Wiring = "split" if self._secondaries[zones[0]].split_phase else "star"
        is_three_wire = all(home.across[k] is not None for home in homes for k in home.phases)
        if head and is_three_wire and all(None not in winding.nodes for winding in head):
            wiring = "delta"
        return self.grid.circuit(homes, head, wiring, source_pu)

    def _feeding_ends(self, unit: Element) -> list[int]:
        choice, buses = self.grid.choice, unit.buses
        ends = [end for end, bus in enumerate(buses) if bus in choice.home_buses]
        if unit.kind != "transformer":
            return ends[:1] if unit.kind == "vsource" else []
        return [end for end in ends if any(choice.feeds(bus, buses[end]) for bus in buses)]

    def _secondary(self, zone: str) -> Secondary | None:
        feeding = next(iter(self._infeeds[zone].values()))
        nodes = [
            node
            for place, unit, end in feeding
            for node in (unit.nodes[: unit.phases + 1] if place is None else unit.winding(end))
        ]
        _, unit, end = feeding[0]
        node_v = {node: self.grid.node_v[node] for node in nodes}
        if not abs(node_v[nodes[0]] - node_v[nodes[1]]) > _LIVE * 1000 * unit.rated_kv[end]:
            return None
        return Secondary.of(node_v, unit.rated_kv[end], is_bank=unit.phases < 3)

    def _winding(self, bus: str, feeding: Sequence[tuple[int | None, Element, int]]) -> Winding:
        index = self.grid.index
        nodes = [node for place, unit, end in feeding for node in unit.winding(end)]
        of_phase = {self._phase_of.get(node): node for node in reversed(nodes)}
        return Winding(
            tuple({place: None for place, _, _ in feeding if place is not None}),
            tuple(index.get(of_phase.get(phase, "")) for phase in range(3)),
            index.get(of_phase.get(None, "")),
        )

    def _neutral_at(self, bus: str) -> str:
        """For a home that uses none itself. It is empty if there is none, or more than one."""
        if len(spare := self._spare_at[bus]) == 1:
            return spare[0]
        return "" if spare or self._zone[bus] in self._unearthed else f"{bus}.0"

    def _checked_neutral(self, node: str) -> str:
        if not is_earth(node) and node not in self.grid.index:
            raise ValueError(f"its neutral {node} is connected to nothing")
        needs_earth = is_earth(node) or not self.secondary_at(bus_of(node)).has_neutral
        if needs_earth and self._zone[bus_of(node)] in self._unearthed:
            raise ValueError(
                f"its supply is not earthed, so no current can return from {node};"
                " connect it between two phases"
            )
        return node

    @cached_property
    def _unearthed(self) -> set[str]:
        """Zones in which a kVA to earth would take all the voltage."""
        nodes = {self._zone[bus_of(node)]: node for node in reversed(self._phase_of)}
        to_earth_ohm = self.grid.to_earth_ohm(list(nodes.values()))
        return {
            zone
            for zone, ohm in zip(nodes, to_earth_ohm, strict=True)
            if 1000 * ohm > self._secondaries[zone].unloaded_v ** 2
        }

    @cached_property
    def _three_phases(self) -> dict[str, Mapping[int, str]]:
        """For each bus, the phases at the nearest towards the transformer that has all three."""
        neighbours: dict[str, list[str]] = defaultdict(list)
        for each in self.grid.branches:
            for bus in each.buses:
                neighbours[bus] += [b for b in each.buses if self._zone[b] == self._zone[bus]]
        heads = (bus for infeeds in self._infeeds.values() for bus in infeeds)
        nearest: dict[str, Mapping[int, str]] = {
            bus: self._at_bus[bus] for bus in heads if len(self._at_bus[bus]) == 3
        }
        queue = deque(nearest)
        while queue:
            for bus in neighbours[start := queue.popleft()]:
                if bus not in nearest:
                    here = self._at_bus[bus]
                    nearest[bus] = here if len(here) == 3 else nearest[start]
                    queue.append(bus)
        return nearest
