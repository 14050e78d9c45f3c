"""What a run of steps shows of the feeder as a whole. NaN is what cannot be known.

Voltages are as measured. Currents, losses and unbalance are estimates from the coordinator's model,
and only for steps in which every home was measured. A head meter gives the transformer's own.
"""

import numpy as np

from feederflex_coordinator.state.head_meter import metered_current_a, with_metered_transformer
from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.network import PHASES, Network
from feederflex_physics.powerflow import port_current, solve_many
from feederflex_sims.deployment.exporting.homes import Measured
from feederflex_sims.deployment.exporting.source import LoggedStreet
from feederflex_sims.results.limits import MEAN_S

# Sums over the homes that were heard.
_SUMMED = "load_kw", "pv_kw", "curtailed_kw", "battery_kw", "battery_loss_kw", "support_kvar"
_MODELLED = (
    *("import_kw", "import_kvar", "loss_kw", "unbalance_max_percent", "line_loading_percent"),
    "model_error_pu",
)


def feeder_columns(street: LoggedStreet, block: Measured) -> dict[str, Floats | Booleans]:
    """Each is `(steps,)`."""
    homes, steps = len(street.phases), len(block.heard)
    voltage_pu = block.voltage_pu.reshape(steps, -1)
    grid_kw = block.power_kva.real.sum(axis=-1)
    by_home = {name: block.columns[name] for name in (*_SUMMED, "bill", "wear")}
    by_home |= {"homes_import_kw": grid_kw.clip(0), "homes_export_kw": (-grid_kw).clip(0)}
    whole = block.measured[:, :homes].all(axis=1) & (street.feeder is not None)
    modelled = {name: np.full(steps, np.nan) for name in _MODELLED}
    head_kva, loading = np.full((steps, 3), np.nan * (1 + 1j)), np.empty((steps, 0))
    in_transformer = np.zeros(0, bool)
    if feeder := street.feeder:
        network, in_transformer = feeder.network, feeder.network.in_transformer
        ports = slice(None), network.port_household, network.port_phase
        # The model has no place for another home, or for another phase of its own homes.
        fits = block.connected[ports].all(axis=1) & (
            (block.connected & block.heard[..., None]).sum(axis=(1, 2)) == network.ports
        )
        loading, solved = np.full((steps, len(network.conductors)), np.nan), whole & fits
        if solved.any():
            found = block.power_kva[ports][solved], block.voltage_pu[ports][solved]
            head_kva[solved], loading[solved], figures = _solved(network, *found, feeder.has_model)
            for name, values in figures.items():
                modelled[name][solved] = values
        metered_a = metered_current_a(network, block.head_kva, block.head_pu)
        loading = with_metered_transformer(network, metered_a, loading)
    head_kva = np.where(np.isnan(block.head_kva), head_kva, block.head_kva)
    # Without a model, these are at the transformer's low-voltage side.
    at_head = np.isnan(modelled["import_kw"])
    modelled["import_kw"][at_head] = head_kva.real.sum(axis=1)[at_head]
    modelled["import_kvar"][at_head] = head_kva.imag.sum(axis=1)[at_head]
    means_pu, mean_loading = (_window_means(block.edges_s[:-1], x) for x in (voltage_pu, loading))
    return {
        **modelled,
        **{f"head_{phase}_kw": head_kva[:, k].real for k, phase in enumerate(PHASES)},
        **{f"head_{phase}_kvar": head_kva[:, k].imag for k, phase in enumerate(PHASES)},
        "voltage_max_pu": _highest(voltage_pu),
        "voltage_min_pu": -_highest(-voltage_pu),
        "voltage_max_pu_10min": _highest(means_pu),
        "voltage_min_pu_10min": -_highest(-means_pu),
        "transformer_loading_percent": 100 * _highest(loading[:, in_transformer]),
        "loading_percent_10min": 100 * _highest(mean_loading),
        **{name: _sum_of_heard(each, block.heard) for name, each in by_home.items()},
        "head_metered": ~np.isnan(block.head_kva).any(axis=1),
        "voltage_known": whole,
        "loading_known": ~np.isnan(modelled["line_loading_percent"]),
    }


def _solved(
    network: Network, power_kva: Complexes, voltage_pu: Floats, has_model: bool
) -> tuple[Complexes, Floats, dict[str, Floats]]:
    """The power at the head, each conductor's loading, and the `_MODELLED` figures."""
    with np.errstate(all="ignore"):  # a step with no solution is NaN throughout
        phasor_pu = solve_many(network, power_kva) if has_model else network.voltage_pu.offset
        current = port_current(power_kva, voltage_pu * phasor_pu / np.abs(phasor_pu))
        loading = np.abs(network.loading.at(current))
        if not has_model:
            return power_kva @ network.on_head, loading, {}
        supply_kva = network.supply.power_kva(current).sum(axis=1)
        lines = loading[:, ~network.in_transformer].max(axis=1, initial=0)
        figures = {
            "import_kw": supply_kva.real,
            "import_kvar": supply_kva.imag,
            "loss_kw": network.loss_kw(current),
            "unbalance_max_percent": network.worst_unbalance_percent(current),
            "line_loading_percent": np.where(np.isnan(supply_kva), np.nan, 100 * lines),
            "model_error_pu": np.abs(np.abs(phasor_pu) - voltage_pu).max(axis=1),
        }
        return network.head.power_kva(current), loading, figures


def _window_means(times_s: Floats, values: Floats) -> Floats:
    """At each step, the mean of what is known in its 10-minute window, `(steps, columns)`."""
    _, starts, window = np.unique(times_s // MEAN_S, return_index=True, return_inverse=True)
    known = ~np.isnan(values)
    sums = np.add.reduceat(np.nan_to_num(values), starts)
    counts = np.add.reduceat(known.astype(int), starts)
    return np.where(known, (sums / counts.clip(1))[window], np.nan)


def _highest(values: Floats) -> Floats:
    """Of what is known in each row."""
    return np.asarray(np.fmax.reduce(values, axis=1, initial=np.nan))


def _sum_of_heard(values: Floats, heard: Booleans) -> Floats:
    return np.where(heard.any(axis=1), np.where(heard, values, 0).sum(axis=1), np.nan)
