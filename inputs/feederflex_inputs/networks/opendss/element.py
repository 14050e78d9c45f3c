"""An element of a circuit, as OpenDSS describes it. A node is `bus.number`, and earth is 0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from feederflex_physics.arrays import Complexes

BRANCHES = ("line", "transformer", "reactor", "capacitor")


@dataclass(frozen=True)
class Element:
    """`figures` has OpenDSS's own properties, by their names in lower case.

    `rated_kv` and `in_delta` have an entry for each winding. `target` is what a control acts on.
    `fault` says why the element cannot be modelled, which matters only if it is on the feeder.
    `shapes` are all that it names, and it follows the first. `written_as` is its class in the
    script, if that is not its `kind`.
    """

    kind: str
    name: str
    buses: Sequence[str] = ()
    nodes: Sequence[str] = ()
    admittance: Sequence[float] = ()
    rating_a: Sequence[float] = ()
    open: bool = False
    delta: bool = False
    shapes: Sequence[str] = ()
    sequence: str = ""
    phases: int = 3
    rated_kv: Sequence[float] = ()
    in_delta: Sequence[bool] = ()
    target: str = ""
    fault: str = ""
    written_as: str = ""
    figures: Mapping[str, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{(self.written_as or self.kind).capitalize()}.{self.name}"

    @property
    def shape(self) -> str:
        return self.shapes[0] if self.shapes else ""

    @cached_property
    def matrix(self) -> Complexes:
        values = np.array(self.admittance, dtype=float).view(complex)
        return values.reshape(len(self.nodes), len(self.nodes)).T

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The nodes that each phase of a load or a generator lies between."""
        nodes = self.nodes
        if self.delta:
            return [(nodes[k], nodes[(k + 1) % len(nodes)]) for k in range(self.phases)]
        return [(node, nodes[-1]) for node in nodes[:-1]]

    def winding(self, end: int) -> Sequence[str]:
        """Its nodes. The rated voltage lies between the first two."""
        width = len(self.nodes) // len(self.buses)
        lacks_star_point = self.in_delta[end] and self.phases > 2
        return self.nodes[end * width : (end + 1) * width - lacks_star_point]

    def as_transformer(self) -> "Element":
        """Of an autotransformer, whose series winding ends on the nodes of the common one."""
        phases, nodes = self.phases, list(self.nodes)
        ends = np.arange(len(nodes))
        ends[phases : 2 * phases] += phases
        nodes[phases : 2 * phases] = [f"{self.buses[0]}.0"] * phases
        tied = np.eye(len(nodes))[ends]
        admittance = flattened(tied.T @ self.matrix @ tied)
        return replace(
            self, kind="transformer", written_as=self.kind, nodes=nodes, admittance=admittance
        )

    def as_load(self) -> "Element":
        """Of a generator of negative power, which is how scripts write a motor."""
        kw, kvar = -self.figures["kw"], -self.figures["kvar"]
        power_factor = kw / abs(complex(kw, kvar))
        figures = {"kv": 0, "kw": kw, "kvar": kvar, "pf": power_factor, "model": 1, "states_pf": 1}
        return replace(self, kind="load", written_as=self.kind, figures=figures)


def flattened(matrix: Complexes) -> list[float]:
    """As OpenDSS gives an admittance matrix."""
    return list(matrix.T.flatten().view(float).tolist())


def is_earth(node: str) -> bool:
    return node.endswith(".0")


def bus_of(node: str) -> str:
    return node.partition(".")[0]


def number_of(node: str) -> int:
    return int(node.partition(".")[2])
