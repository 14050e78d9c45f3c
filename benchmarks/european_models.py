"""The IEEE European feeder in OpenDSS and power-grid-model, each stepped its fastest way."""

from collections.abc import Callable

import numpy as np
import opendssdirect as dss
import power_grid_model as pgm

from feederflex_inputs.networks.pandapower.net import PandapowerNet
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.network import Network

BASE_V = 416 / np.sqrt(3)
TOLERANCE_PU = 1e-6
Stepper = Callable[[Complexes], None]
Reader = Callable[[], Floats]


def opendss(net: PandapowerNet, network: Network) -> tuple[Stepper, Reader]:
    """A step sets the loads and solves. Reading the voltages is left out of it."""
    buses = [load["bus"] for load in net.tables["asymmetric_load"].values()]
    nodes = [f"b{bus}.{phase + 1}" for bus, phase in zip(buses, network.port_phase, strict=True)]
    script = [
        "clear",
        "set DefaultBaseFrequency=50",
        "new circuit.lv bus1=b0 basekv=11 pu=1.05 MVAsc3=1e7 MVAsc1=1e7",
        "new transformer.t buses=[b0 b1] conns=[delta wye] kvs=[11 0.416] kvas=[800 800]"
        " xhl=4 %rs=[0.2 0.2] ppm=0",
        *(
            "new line.{name} bus1=b{from_bus} bus2=b{to_bus} length={length_km} units=km c1=0 c0=0"
            " r1={r_ohm_per_km} x1={x_ohm_per_km} r0={r0_ohm_per_km} x0={x0_ohm_per_km}".format(
                **line
            )
            for line in net.tables["line"].values()
        ),
        *(
            f"new load.l{k} phases=1 bus1={node} kv=0.24 vminpu=0.5 vmaxpu=2"
            for k, node in enumerate(nodes)
        ),
        "set voltagebases=[11 0.416]",
        "calcvoltagebases",
        f"set tolerance={TOLERANCE_PU} controlmode=off",
    ]
    for command in script:
        dss.Text.Command(command)
    position = {name: k for k, name in enumerate(dss.Circuit.AllNodeNames())}

    def step(power_kva: Complexes) -> None:
        dss.Loads.First()
        for each in power_kva.tolist():
            dss.Loads.kW(each.real)
            dss.Loads.kvar(each.imag)
            dss.Loads.Next()
        dss.Solution.Solve()

    return step, lambda: np.array(dss.Circuit.AllBusVMag())[[position[n] for n in nodes]] / BASE_V


def power_grid_model(net: PandapowerNet, network: Network) -> tuple[Stepper, Reader]:
    """Iterative current, which keeps its factorisation, with only the loads' output asked for."""

    def component(kind: str, first_id: int, count: int, **columns: object) -> np.ndarray:
        array = pgm.initialize_array("input", kind, count)
        array["id"] = first_id + np.arange(count)
        for name, values in columns.items():
            array[name] = values
        return array

    def column(table: str, name: str) -> Floats:
        return np.array([row[name] for row in net.tables[table].values()])

    km, buses = column("line", "length_km"), column("asymmetric_load", "bus")
    closed = {"from_status": 1, "to_status": 1}
    model = pgm.PowerGridModel(
        {
            "node": component(
                "node", 0, len(net.tables["bus"]), u_rated=1000 * column("bus", "vn_kv")
            ),
            "line": component(
                "line",
                1000,
                len(km),
                from_node=column("line", "from_bus"),
                to_node=column("line", "to_bus"),
                r1=km * column("line", "r_ohm_per_km"),
                x1=km * column("line", "x_ohm_per_km"),
                r0=km * column("line", "r0_ohm_per_km"),
                x0=km * column("line", "x0_ohm_per_km"),
                c1=0,
                c0=0,
                tan1=0,
                tan0=0,
                **closed,
            ),
            "transformer": component(
                "transformer",
                2000,
                1,
                from_node=0,
                to_node=1,
                u1=11e3,
                u2=416,
                sn=8e5,
                uk=0.0401995,
                pk=3200,
                i0=0,
                p0=0,
                winding_from=2,
                winding_to=1,
                clock=1,
                tap_side=0,
                tap_pos=0,
                tap_min=0,
                tap_max=0,
                tap_size=0,
                **closed,
            ),
            "source": component("source", 2001, 1, node=0, status=1, u_ref=1.05, sk=1e13),
            "asym_load": component(
                "asym_load",
                3000,
                len(buses),
                node=buses,
                status=1,
                type=0,
                p_specified=0,
                q_specified=0,
            ),
        }
    )
    update = pgm.initialize_array("update", "asym_load", len(buses))
    update["id"], update["p_specified"], update["q_specified"] = 3000 + np.arange(len(buses)), 0, 0
    ports = network.port_household, network.port_phase
    result = {}

    def step(power_kva: Complexes) -> None:
        update["p_specified"][ports] = 1000 * power_kva.real
        update["q_specified"][ports] = 1000 * power_kva.imag
        model.update(update_data={"asym_load": update})
        result.update(
            model.calculate_power_flow(
                symmetric=False,
                error_tolerance=TOLERANCE_PU,
                calculation_method="iterative_current",
                output_component_types={"asym_load": ["s", "i"]},
            )
        )

    return step, lambda: result["asym_load"]["s"][ports] / result["asym_load"]["i"][ports] / BASE_V
