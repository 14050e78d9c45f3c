"""The passive part of an OpenDSS circuit, from the admittance matrices that OpenDSS computed."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from feederflex_inputs.networks.zones import Choice, components
from feederflex_physics.arrays import Complexes
from feederflex_physics.assembly import Branch, Supply, Winding, assemble
from feederflex_physics.circuit import Circuit, Connection, unloaded_voltages_v
from feederflex_physics.network import FROM_SEQUENCE

BRANCHES = ("line", "transformer", "reactor", "capacitor")
_ROOT_3 = 3**0.5


@dataclass(frozen=True)
class Element:
    """`figures` has OpenDSS's own properties, by their names in lower case."""

    kind: str
    name: str
    buses: Sequence[str] = ()
    nodes: Sequence[str] = ()
    admittance: Sequence[float] = ()
    rating_a: Sequence[float] = ()
    open: bool = False
    delta: bool = False
    shape: str = ""
    sequence: str = ""
    figures: Mapping[str, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.kind.capitalize()}.{self.name}"

    @cached_property
    def matrix(self) -> Complexes:
        values = np.array(self.admittance, dtype=float).view(complex)
        return values.reshape(len(self.nodes), len(self.nodes)).T


def is_earth(node: str) -> bool:
    return node.endswith(".0")


def bus_of(node: str) -> str:
    return node.partition(".")[0]


class Grid:
    """Phases are told by their unloaded voltage, since a service cable may renumber its nodes."""

    def __init__(self, source: Element, branches: Sequence[Element], choice: Choice[str]) -> None:
        self.source, self.branches, zone = source, branches, choice.home_buses
        links = [(source.nodes[0], node) for node in source.nodes[1:3]]
        for each in branches:
            pairs = np.argwhere(np.triu(each.matrix, 1)).tolist()
            links += [(each.nodes[i], each.nodes[j]) for i, j in pairs]
        island = components((), (link for link in links if not any(map(is_earth, link))))
        tied = [node for node, root in island.items() if root == island[source.nodes[0]]]
        self.index = {node: k for k, node in enumerate(tied)}
        self._branches = [self._branch(each) for each in branches]
        bare = assemble(len(tied), self._branches, [self._supply(None)])
        self._voltage_v = dict(zip(tied, unloaded_voltages_v(bare), strict=True))

        self._windings = self._head_windings(zone, zone | choice.spur_buses)
        head = self._windings[0][1] if self._windings else source.nodes
        head_v = np.array([self._voltage_v.get(node, 0) for node in head[:3]])
        self.unloaded_v = float(np.abs(head_v).mean())
        self.phase_nodes: dict[str, dict[int, str]] = defaultdict(dict)
        self.phase_of: dict[str, int] = {}
        for node, volts in self._voltage_v.items():
            if bus_of(node) in zone and abs(volts) > self.unloaded_v / 2:
                self.phase_of[node] = phase = int(np.abs(head_v - volts).argmin())
                self.phase_nodes[bus_of(node)].setdefault(phase, node)
        self._head_bus = bus_of(head[0])

    def _head_windings(self, zone: Set[str], fed: Set[str]) -> list[tuple[int, Sequence[str]]]:
        found: list[tuple[int, Sequence[str]]] = []
        for k, each in enumerate(self.branches):
            if each.kind == "transformer" and not fed >= set(each.buses):
                ends = dict.fromkeys(bus for bus in each.buses if bus in zone)
                found += [(k, [n for n in each.nodes if bus_of(n) == bus]) for bus in ends]
        return found

    def unmodelled_head(self) -> list[Element]:
        """Transformers that do not give the homes three phases and an earthed neutral."""
        return [
            self.branches[k]
            for k, nodes in self._windings
            if sorted(self.phase_of.get(node, -1) for node in nodes) != [-1, 0, 1, 2]
            or not self._passes_zero_sequence(self.branches[k], nodes)
        ]

    @staticmethod
    def _passes_zero_sequence(unit: Element, nodes: Sequence[str]) -> bool:
        rows = [unit.nodes.index(node) for node in nodes[:3]]
        block = unit.matrix[np.ix_(rows, rows)]
        return bool(abs(block.sum()) > 1e-4 * abs(block.trace()))

    @cached_property
    def three_phase_bus(self) -> dict[str, str]:
        """For each bus, the nearest towards the transformer that all three phases reach."""
        neighbours: dict[str, list[str]] = defaultdict(list)
        for each in self.branches:
            for bus in each.buses:
                neighbours[bus] += each.buses
        nearest, queue = {self._head_bus: self._head_bus}, deque([self._head_bus])
        while queue:
            for bus in neighbours[start := queue.popleft()]:
                if bus not in nearest:
                    nearest[bus] = bus if len(self.phase_nodes[bus]) == 3 else nearest[start]
                    queue.append(bus)
        return nearest

    def base_v(self, bases_kv: Sequence[float], rated_kv: Sequence[float]) -> tuple[float, str]:
        """The homes' nominal voltage, and where it is from if not from the script's bases."""

        def fits(volts: float) -> bool:
            return abs(volts / self.unloaded_v - 1) < 0.2

        if stated := [volts for kv in bases_kv if fits(volts := 1000 * kv / _ROOT_3)]:
            return min(stated, key=lambda volts: abs(1 - self.unloaded_v / volts)), ""
        rated = Counter(v for kv in rated_kv for v in (1000 * kv, 1000 * kv / _ROOT_3) if fits(v))
        if rated:
            return rated.most_common(1)[0][0], "the loads' rated voltage"
        return self.unloaded_v, "the unloaded voltage"

    def circuit(self, connections: Sequence[Connection], source_pu: float | None) -> Circuit:
        head = [
            Winding(
                k,
                tuple(self.index[n] for n in sorted(nodes[:3], key=self.phase_of.__getitem__)),
                self.index.get(nodes[3]),
            )
            for k, nodes in self._windings
        ]
        return assemble(
            len(self.index), self._branches, [self._supply(source_pu)], connections, head
        )

    def _branch(self, element: Element) -> Branch:
        ratings_a = [amps if amps > 0 else np.inf for amps in element.rating_a or [0]]
        return Branch(
            element.name,
            tuple(map(self.index.get, element.nodes)),
            element.matrix,
            np.repeat(ratings_a, len(element.nodes) // len(ratings_a)),
            element.kind == "transformer",
            element.kind == "line",
        )

    def _supply(self, source_pu: float | None) -> Supply:
        figures = self.source.figures
        volts = (source_pu or figures["pu"]) * figures["basekv"] * 1000 / _ROOT_3
        return Supply(
            tuple(self.index[node] for node in self.source.nodes[:3]),
            self.source.matrix[:3, :3],
            volts * np.exp(1j * np.radians(figures["angle"])) * FROM_SEQUENCE[:, 1],
        )
