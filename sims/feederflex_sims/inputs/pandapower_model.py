"""A feeder that came from pandapower, and is checked against it."""

import json
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import Circuit
from feederflex_sims.faults import Faults
from feederflex_sims.inputs.feeder_model import Layout, ReferenceSolver
from feederflex_sims.inputs.pandapower_circuit import build_circuit
from feederflex_sims.inputs.pandapower_net import (
    Bus,
    E,
    Line,
    Load,
    PandapowerNet,
    Source,
    Transformer,
    elements,
)


@dataclass(frozen=True)
class PandapowerFeeder:
    net: PandapowerNet
    reference_tool = "pandapower"

    @classmethod
    def from_json(cls, content: dict[str, Any], origin: str) -> Self:
        tables = {name: dict(rows) for name, rows in content["tables"].items()}
        return cls(PandapowerNet(origin, tables, content["frequency_hz"]))

    def to_json(self) -> dict[str, Any]:
        tables = {name: list(rows.items()) for name, rows in self.net.tables.items() if rows}
        return {"kind": "pandapower", "frequency_hz": self.net.frequency_hz, "tables": tables}

    def circuit(self, source_pu: float | None = None) -> Circuit:
        return build_circuit(self.net, source_pu)

    def layout(self) -> Layout:
        ends = [(unit.hv_bus, unit.lv_bus) for unit in self._rows("trafo", Transformer)]
        ends += [(line.from_bus, line.to_bus) for line in self._rows("line", Line)]
        points = {bus: row.get("geo") for bus, row in self.net.tables["bus"].items()}
        return Layout(
            supply_bus=str(self._rows("ext_grid", Source)[0].bus),
            branches=tuple((str(start), str(end)) for start, end in ends),
            household_buses={load.name: str(load.bus) for load in self._loads()},
            positions={
                str(k): tuple(json.loads(geo)["coordinates"]) for k, geo in points.items() if geo
            },
        )

    def reference_solver(self, source_pu: float | None = None) -> ReferenceSolver:
        import pandapower as pp

        net = pp.create_empty_network(f_hz=self.net.frequency_hz)
        for index, bus in elements(self.net, "bus", Bus, Faults("")).items():
            pp.create_bus(net, bus.vn_kv, index=index)
        for source in self._rows("ext_grid", Source):
            pp.create_ext_grid(net, **source.model_dump() | {"vm_pu": source_pu or source.vm_pu})
        for unit in self._rows("trafo", Transformer):
            given = unit.model_dump(exclude_none=True, exclude={"tap2_step_percent"})
            pp.create_transformer_from_parameters(net, **given | {"vector_group": "Dyn"})
        lines = [line.model_dump() for line in self._rows("line", Line)]
        columns = {key: [line[key] for line in lines] for key in Line.model_fields}
        pp.create_lines_from_parameters(
            net, columns.pop("from_bus"), columns.pop("to_bus"), **columns
        )
        buses = [load.bus for load in self._loads()]
        for index in buses:
            pp.create_asymmetric_load(net, index)

        def solve(power_kva: Complexes) -> Floats:
            net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]] = power_kva.real / 1000
            net.asymmetric_load[["q_a_mvar", "q_b_mvar", "q_c_mvar"]] = power_kva.imag / 1000
            with warnings.catch_warnings(action="ignore"):
                pp.runpp_3ph(net, numba=False, max_iteration=100)
            return np.asarray(net.res_bus_3ph.loc[buses, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]])

        return solve

    def _loads(self) -> list[Load]:
        return [*self._rows("asymmetric_load", Load), *self._rows("load", Load)]

    def _rows(self, table: str, kind: type[E]) -> list[E]:
        return list(elements(self.net, table, kind, Faults(self.net.origin)).values())
