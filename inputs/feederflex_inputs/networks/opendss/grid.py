"""The passive part of an OpenDSS circuit, from the admittance matrices that OpenDSS computed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feederflex_inputs.networks.opendss.element import Element, flattened, is_earth, number_of
from feederflex_inputs.networks.zones import Choice, components
from feederflex_physics.assembly import Branch, Supply, Winding, assemble
from feederflex_physics.circuit import Circuit, Connection, Wiring, factorise, unloaded_voltages_v


class Grid:
    """`index` numbers the nodes that the supply reaches, and `node_v` has them at no load.

    Of a transformer to another feeder, only what it draws at no load is kept.
    """

    def __init__(
        self, sources: Sequence[Element], elements: Sequence[Element], choice: Choice[str]
    ) -> None:
        self.choice = choice
        self.sources = sorted(sources, key=lambda each: (each.buses[0], number_of(each.nodes[0])))
        self.branches = [each for each in elements if choice.buses.issuperset(each.buses)]
        idle = [
            _unloaded(each, choice.buses)
            for each in elements
            if each.kind == "transformer" and not choice.buses.issuperset(each.buses)
        ]
        fed = [node for each in self.sources for node in each.nodes[: each.phases]]
        links = [(fed[0], node) for node in fed]
        for each in self.branches:
            pairs = np.argwhere(np.triu(each.matrix, 1)).tolist()
            links += [(each.nodes[i], each.nodes[j]) for i, j in pairs]
        island = components((), (link for link in links if not any(map(is_earth, link))))
        tied = [node for node, root in island.items() if root == island[fed[0]]]
        self.index = {node: k for k, node in enumerate(tied)}
        self._branches = [self._branch(each) for each in (*self.branches, *idle)]
        bare = self.circuit((), (), "star", None)
        self.node_v: dict[str, complex] = defaultdict(complex)
        self.node_v.update(zip(tied, unloaded_voltages_v(bare).tolist(), strict=True))
        self._admittance = bare.admittance + bare.source_admittance

    def to_earth_ohm(self, nodes: Sequence[str]) -> list[float]:
        """The impedance at each of these nodes, with a current into them all."""
        places = [self.index[node] for node in nodes]
        current_a = np.isin(np.arange(len(self.index)), places).astype(complex)
        return list(np.abs(factorise(self._admittance).solve(current_a)[places]))

    def source_factor(self, source_pu: float | None) -> float:
        """Sources that differ keep their proportions, and `source_pu` is their mean."""
        own_pu = float(np.mean([each.figures["pu"] for each in self.sources]))
        return source_pu / own_pu if source_pu else 1.0

    def circuit(
        self,
        connections: Sequence[Connection],
        head: Sequence[Winding],
        wiring: Wiring,
        source_pu: float | None,
    ) -> Circuit:
        supplies = [self._supply(each, self.source_factor(source_pu)) for each in self.sources]
        return assemble(len(self.index), self._branches, supplies, connections, head, wiring)

    def _branch(self, element: Element) -> Branch:
        ratings_a = [amps if amps > 0 else np.inf for amps in element.rating_a or [0]]
        return Branch(
            element.name,
            tuple(map(self.index.get, element.nodes)),
            element.matrix,
            np.repeat(ratings_a, len(element.nodes) // len(ratings_a)),
            element.kind == "transformer",
            element.kind == "line",
            upstream=self.choice.feeder_buses.isdisjoint(element.buses),
        )

    def _supply(self, source: Element, factor: float) -> Supply:
        """Its `basekv` lies between neighbouring phases, or to earth if it has only one."""
        figures, phases = source.figures, source.phases
        volts = factor * figures["pu"] * figures["basekv"] * 1000
        volts /= 2 * np.sin(np.pi / phases) if phases > 1 else 1
        angles = np.radians(figures["angle"] - 360 / phases * np.arange(phases))
        return Supply(
            tuple(self.index[node] for node in source.nodes[:phases]),
            source.matrix[:phases, :phases],
            volts * np.exp(1j * angles),
        )


def _unloaded(unit: Element, buses: frozenset[str]) -> Element:
    """A transformer as a shunt at `buses`, with its other windings open."""
    nodes = [node for node in dict.fromkeys(unit.nodes) if not is_earth(node)]
    at_ends = np.equal.outer(unit.nodes, nodes)
    matrix = at_ends.T @ unit.matrix @ at_ends
    near = np.array([node.partition(".")[0] in buses for node in nodes])
    far_v = np.linalg.lstsq(matrix[~near][:, ~near], matrix[~near][:, near])[0]
    shunt = matrix[near][:, near] - matrix[near][:, ~near] @ far_v
    return replace(
        unit,
        nodes=[node for node, is_near in zip(nodes, near, strict=True) if is_near],
        admittance=flattened(shunt),
        rating_a=(),
    )
