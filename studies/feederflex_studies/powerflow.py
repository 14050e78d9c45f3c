"""One power flow, with the same load at every household."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from feederflex_inputs.cache import reduced_network
from feederflex_inputs.networks.feeders import read_feeder
from feederflex_physics.powerflow import PowerFlow, port_current
from feederflex_physics.reduction import upstream_loss_kw
from feederflex_physics.settings import Settings
from feederflex_protocols.files.validation import checked_options

_Power = Annotated[float, Field(ge=-1e6, le=1e6)]


class _Load(Settings):
    load_kw: _Power
    load_kvar: _Power
    base_v: Annotated[float, Field(gt=0, le=1e6)] | None


def uniform_power_flow(
    feeder: str,
    load_kw: float,
    load_kvar: float,
    transformer: str | None = None,
    base_v: float | None = None,
) -> dict[str, Any]:
    """Each household's load is split equally over its ports. PV and batteries are idle."""
    checked_options(_Load, {"load_kw": load_kw, "load_kvar": load_kvar, "base_v": base_v})
    model = read_feeder(feeder, transformer)
    model = model.with_base(base_v) if base_v else model
    circuit = model.circuit()
    homes = circuit.connections
    phases = {home.household: home.phases for home in homes}
    network = reduced_network(circuit, phases)
    drawn_kva = {n: complex(load_kw, load_kvar) * h.has_load for n, h in model.homes().items()}
    power_kva = np.array([drawn_kva[h.household] / len(h.phases) for h in homes for _ in h.phases])
    voltage_pu = PowerFlow(network).solve(power_kva)
    current, magnitude_pu = port_current(power_kva, voltage_pu), np.abs(voltage_pu)
    loading = np.abs(network.loading.at(current))
    unbalance = float(network.worst_unbalance_percent(current))
    return {
        "households": {
            home.household: {
                "phases": list(map(home.port_name, home.phases)),
                "voltage_v": (magnitude_pu[ports] * [*map(home.port_base_v, home.phases)]).tolist(),
                "voltage_pu": magnitude_pu[ports].tolist(),
            }
            for home, ports in zip(homes, network.ports_of.values(), strict=True)
        },
        "import_kw": float(network.supply.power_kva(current).real.sum()),
        "loss_kw": float(network.loss_kw(current)),
        "upstream_loss_kw": upstream_loss_kw(circuit, phases, current),
        "unbalance_max_percent": None if np.isnan(unbalance) else unbalance,
        "loading_max_percent": float(100 * loading.max(initial=0)),
        "warnings": list(model.warnings),
    }
