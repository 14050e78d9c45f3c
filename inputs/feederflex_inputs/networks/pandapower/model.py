"""A feeder that came from pandapower, and is checked against it."""

import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from feederflex_inputs.networks.feeder_model import Layout, ReferenceSolver
from feederflex_inputs.networks.home_data import HomeData, lone_devices
from feederflex_inputs.networks.pandapower.circuit import (
    build_circuit,
    earthing_impedance_pu,
    negative_admittance_mva,
)
from feederflex_inputs.networks.pandapower.homes import Home, find_homes
from feederflex_inputs.networks.pandapower.net import (
    Bus,
    Line,
    PandapowerNet,
    Shunt,
    Source,
    Transformer,
    elements,
)
from feederflex_inputs.networks.pandapower.own_elements import own_power_kva
from feederflex_inputs.networks.pandapower.selection import select_feeder, whole_feeder
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import Circuit, rebased
from feederflex_physics.errors import InputError
from feederflex_physics.network import BETWEEN_PHASES, FROM_SEQUENCE
from feederflex_protocols.files.validation import Faults


@dataclass(frozen=True)
class PandapowerFeeder:
    net: PandapowerNet
    places: tuple[Home, ...]
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    base_v: float | None = None
    reference_tool = "pandapower"

    @classmethod
    def select(cls, net: PandapowerNet, transformer: str | None, *files: Path) -> Self:
        try:
            net, notes = select_feeder(net, transformer)
            homes = tuple(find_homes(net))
            notes += lone_devices({home.name: (home.bus, home.data) for home in homes})
            feeder = cls(net, homes, tuple(notes), tuple(f.resolve() for f in files))
            feeder.circuit()
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f"{net.origin}: a table holds an impossible value: {error}") from None
        return feeder

    @classmethod
    def from_json(cls, content: dict[str, Any], origin: str) -> Self:
        tables = {name: dict(rows) for name, rows in content["tables"].items()}
        net = PandapowerNet(origin, tables, content["frequency_hz"], content.get("profiles", {}))
        warnings = tuple(map(str, content.get("warnings", ())))
        return replace(cls.select(net, None), warnings=warnings, base_v=content.get("base_v"))

    def with_base(self, base_v: float) -> Self:
        return replace(self, base_v=base_v)

    def to_json(self) -> dict[str, Any]:
        def plain(row: Mapping[str, Any]) -> dict[str, Any]:
            return {k: v for k, v in row.items() if isinstance(v, str | int | float)}

        return {
            "kind": "pandapower",
            "frequency_hz": self.net.frequency_hz,
            "tables": {
                name: [[index, plain(row)] for index, row in rows.items()]
                for name, rows in self.net.tables.items()
                if rows
            },
            "profiles": dict(self.net.profiles),
            "base_v": self.base_v,
            "warnings": list(self.warnings),
        }

    def homes(self) -> Mapping[str, HomeData]:
        return {home.name: home.data for home in self.places}

    def circuit(self, source_pu: float | None = None) -> Circuit:
        return rebased(build_circuit(self.net, self.places, source_pu), self.base_v)

    def layout(self) -> Layout:
        ends = [(unit.hv_bus, unit.lv_bus) for unit in self.net.rows("trafo", Transformer)]
        ends += [(line.from_bus, line.to_bus) for line in self.net.rows("line", Line)]
        buses = self.net.tables["bus"]
        label = {bus: str(row.get("label", bus)) for bus, row in buses.items()}
        whole = Layout(
            supply_bus=label[self.net.rows("ext_grid", Source)[0].bus],
            branches=tuple((label[start], label[end]) for start, end in ends),
            household_buses={home.name: label[home.bus] for home in self.places},
            positions={label[k]: xy for k, row in buses.items() if (xy := _point(row.get("geo")))},
        )
        return whole.within({label[bus] for bus in whole_feeder(self.net).feeder_buses})

    def reference_solver(self, source_pu: float | None = None) -> ReferenceSolver:
        import pandapower as pp

        net = pp.create_empty_network(f_hz=self.net.frequency_hz)
        for index, bus in elements(self.net, "bus", Bus, Faults("")).items():
            pp.create_bus(net, bus.vn_kv, index=index)
        for source in self.net.rows("ext_grid", Source):
            pp.create_ext_grid(net, **source.model_dump() | {"vm_pu": source_pu or source.vm_pu})
        for unit in self.net.rows("trafo", Transformer):
            pp.create_transformer_from_parameters(net, **_for_pandapower(unit))
        if lines := [line.model_dump() for line in self.net.rows("line", Line)]:
            columns = {key: [line[key] for line in lines] for key in Line.model_fields}
            pp.create_lines_from_parameters(
                net, columns.pop("from_bus"), columns.pop("to_bus"), **columns
            )
        buses = [home.bus for home in self.places]
        for shunt in self.net.rows("shunt", Shunt):
            pp.create_shunt(net, **shunt.model_dump())
        for home in self.places:
            pp.create_asymmetric_load(net, home.bus, type="delta" if home.delta else "wye")
        for index in net.ext_grid["bus"]:
            pp.create_asymmetric_load(net, index)
        sites = [(home.bus, home.delta) for home in self.places]
        in_delta = np.array([[home.delta] for home in self.places])
        bases_v = np.array([[home.port_base_v(0)] for home in self.circuit().connections])
        to_pu = net.bus.loc[buses, ["vn_kv"]].to_numpy() * 1000 / np.sqrt(3) / bases_v
        grids = net.ext_grid
        own_pu = (grids["vm_pu"] * np.exp(1j * np.radians(grids["va_degree"]))).to_numpy()
        fault_mva = np.array(
            [negative_admittance_mva(s) for s in self.net.rows("ext_grid", Source)]
        )

        def run(power_mva: Complexes) -> None:
            net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]] = power_mva.real
            net.asymmetric_load[["q_a_mvar", "q_b_mvar", "q_c_mvar"]] = power_mva.imag
            with warnings.catch_warnings(action="ignore"):
                pp.runpp_3ph(net, numba=False, max_iteration=100)

        def phasors_pu(at: Any) -> Complexes:
            found = net.res_bus_3ph.loc[at]
            angles = np.radians(found[["va_a_degree", "va_b_degree", "va_c_degree"]].to_numpy())
            sizes_pu = found[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
            return np.asarray(sizes_pu * np.exp(1j * angles))

        def solve(
            power_kva: Complexes,
            positive: float = 1,
            negative: complex = 0,
            own_kw: Mapping[str, float] | None = None,
        ) -> Floats:
            power_kva = power_kva + own_power_kva(self.net, sites, own_kw or {})
            # Its sources are balanced. So a negative sequence is a current beside each, which a
            # load gives once the voltage there is known.
            net.ext_grid["vm_pu"] = positive * np.abs(own_pu)
            bus_pu = np.outer(own_pu, FROM_SEQUENCE[:, 1:] @ [positive, negative])
            current = np.outer(own_pu * negative * fault_mva / 3, FROM_SEQUENCE[:, 2])
            for _ in range(2 if negative else 1):
                run(np.vstack([power_kva / 1000, -bus_pu * current.conj()]))
                bus_pu = phasors_pu(net.ext_grid["bus"])
            at_homes = phasors_pu(buses)
            return np.asarray(
                abs(np.where(in_delta, at_homes @ BETWEEN_PHASES.T, at_homes)) * to_pu
            )

        return solve


def _for_pandapower(unit: Transformer) -> dict[str, Any]:
    tapped = dict(zip(("vn_hv_kv", "vn_lv_kv", "shift_degree"), unit.tapped, strict=True))
    given = unit.model_dump(exclude_none=True) | tapped
    if not unit.windings.endswith("n"):
        # `runpp_3ph` has no unearthed winding. With all loads in delta, an earth changes nothing.
        return given | {"vector_group": "Dyn"}
    if unit.windings != "yyn":
        return given | {"vector_group": unit.windings}
    # `runpp_3ph` has no Yyn. From its terminals it is a Dyn with a larger impedance to earth.
    percent = 100 * earthing_impedance_pu(unit)
    earthing = {"vk0_percent": abs(percent), "vkr0_percent": percent.real, "mag0_percent": 1e9}
    return given | earthing | {"vector_group": "Dyn"}


def _point(geo: Any) -> tuple[float, float] | None:
    """From GeoJSON, which a workbook holds quoted twice. A bus may well have no place."""
    try:
        while isinstance(geo, str):
            geo = json.loads(geo)
        x, y = map(float, geo["coordinates"][:2])
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
    return (x, y) if math.isfinite(x + y) else None
