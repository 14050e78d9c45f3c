"""A run of consecutive steps, and the tables that it adds to the run folder."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from feederflex_physics.ageing import AgeingMap
from feederflex_physics.arrays import Booleans, Floats
from feederflex_physics.network import PHASES, Network
from feederflex_physics.powerflow import port_current
from feederflex_physics.tariff import bill, traded_kwh
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_protocols.journal import Event
from feederflex_sims.plants.feeder import StepRecord
from feederflex_sims.plants.home import HOME_COLUMNS
from feederflex_sims.scenario.setup import Setup


@dataclass(frozen=True)
class Block:
    """`homes` are `(steps, homes)` and `feeder` are `(steps,)`, by the name of their column.

    `voltage_pu` is `(steps, ports)`, and `loading` is `(steps, conductors)` over the rating.
    """

    times_s: Floats
    homes: dict[str, Floats]
    in_fallback: Booleans
    feeder: dict[str, Floats]
    voltage_pu: Floats
    loading: Floats


def make_block(
    setup: Setup,
    first_step: int,
    records: Sequence[StepRecord],
    in_fallback: Booleans,
) -> Block:
    step_s = setup.feeder.step_s
    edges_s = step_edges_s(setup.start_s + step_s * first_step, step_s, len(records))
    rows, powers, voltages, positions, operations = zip(*records, strict=True)
    network = setup.network_during(edges_s, np.array(positions))
    power_kva, phasor_pu = np.array(powers), np.array(voltages)
    current, voltage_pu = port_current(power_kva, phasor_pu), np.abs(phasor_pu)
    loading = np.abs(network.loading.at(current))

    values = np.array(rows).reshape(len(records), -1, len(HOME_COLUMNS))
    homes = dict(zip(HOME_COLUMNS, values.transpose(2, 0, 1).copy(), strict=True))
    homes |= _by_phase(network, "grid_{}_kw", power_kva.real, absent=0.0)
    homes |= _by_phase(network, "grid_{}_kvar", power_kva.imag, absent=0.0)
    homes |= _by_phase(network, "voltage_{}_pu", voltage_pu, absent=np.nan)
    buy, sell = setup.tariff.prices(edges_s)
    grid_kwh = (homes["load_kw"] - homes["pv_kw"] + homes["battery_kw"]) * step_s / HOUR_S
    homes["bill"] = bill(grid_kwh, buy[:, None], sell[:, None])
    wear_cost = [home.household.preferences.wear_cost for home in setup.homes]
    homes["wear"] = traded_kwh(homes["battery_kw"] * step_s / HOUR_S, grid_kwh) * wear_cost
    homes["fade"] = _fade(setup, homes["battery_kw"], homes["battery_loss_kw"], homes["soc"])

    supply_kva, head_kva = (
        network.supply.power_kva(current).sum(axis=1),
        network.head.power_kva(current),
    )
    feeder = {
        "import_kw": supply_kva.real,
        "import_kvar": supply_kva.imag,
        "loss_kw": setup.loss_kw(network, current),
        **{f"head_{phase}_kw": head_kva[:, k].real for k, phase in enumerate(PHASES)},
        **{f"head_{phase}_kvar": head_kva[:, k].imag for k, phase in enumerate(PHASES)},
        "voltage_max_pu": voltage_pu.max(axis=1),
        "voltage_min_pu": voltage_pu.min(axis=1),
        "unbalance_max_percent": network.worst_unbalance_percent(current),
        "line_loading_percent": 100 * loading[:, ~network.in_transformer].max(axis=1, initial=0),
        "transformer_loading_percent": 100
        * loading[:, network.in_transformer].max(axis=1, initial=0),
        "support_kvar": homes["support_kvar"].sum(axis=1),
        "buy_price": buy,
        "sell_price": sell,
    }
    if setup.tap_changer:
        feeder |= {"tap_position": np.array(positions), "tap_operations": np.array(operations)}
    if setup.supply and setup.supply.moves:
        supply_pu = setup.supply.voltages_pu(edges_s)
        feeder |= {f"supply_{phase}_pu": supply_pu[:, k] for k, phase in enumerate(PHASES)}
    return Block(edges_s[:-1], homes, in_fallback, feeder, voltage_pu, loading)


def _fade(setup: Setup, battery_kw: Floats, loss_kw: Floats, soc: Floats) -> Floats:
    """The share of its capacity that each battery loses, from its map at the middle of the step."""
    hours, fade = setup.feeder.step_s / HOUR_S, np.zeros_like(battery_kw)
    sharing: dict[AgeingMap, dict[int, float]] = defaultdict(dict)
    for k, home in enumerate(setup.homes):
        if home.storage and home.ageing:
            sharing[home.ageing][k] = home.storage.battery.capacity_kwh
    for ageing, sizes_kwh in sharing.items():
        homes, capacity_kwh = list(sizes_kwh), np.array(list(sizes_kwh.values()))
        power_kw = battery_kw[:, homes]
        middle = soc[:, homes] - (power_kw - loss_kw[:, homes]) * hours / capacity_kwh / 2
        fade[:, homes] = hours * ageing.fade_per_hour(power_kw / capacity_kwh, middle)
    return fade


def _by_phase(network: Network, pattern: str, values: Floats, absent: float) -> dict[str, Floats]:
    spread = np.full((3, len(values), len(network.households)), absent)
    spread[network.port_phase, :, network.port_household] = values.T
    return {pattern.format(phase): spread[k] for k, phase in enumerate(PHASES)}


def households_table(block: Block, names: Sequence[str]) -> pa.Table:
    steps = len(block.times_s)
    return pa.table(
        {
            "time": timestamps(np.repeat(block.times_s, len(names))),
            "household": pa.array(names).take(np.tile(np.arange(len(names)), steps)),
            **{name: column_of(each.ravel()) for name, each in block.homes.items()},
            "fallback": block.in_fallback.ravel(),
        }
    )


def feeder_table(block: Block) -> pa.Table:
    return pa.table({"time": timestamps(block.times_s), **block.feeder})


def events_table(events: Sequence[Event]) -> pa.Table:
    events = sorted(events)  # launchers differ in the order of one step's events
    return pa.table(
        {
            "time": timestamps(np.array([event.time_s for event in events])),
            "kind": pa.array([event.kind for event in events], pa.string()),
            "household": pa.array([event.household or None for event in events], pa.string()),
            "detail": pa.array([event.detail for event in events], pa.string()),
        }
    )


def column_of(values: Floats | Booleans) -> pa.Array:
    """NaN becomes null: without a copy, and several times as fast as `from_pandas=True`."""
    if values.dtype != np.float64:
        return pa.array(values)
    known = np.packbits(~np.isnan(values), bitorder="little")
    return pa.Array.from_buffers(
        pa.float64(), len(values), list(map(pa.py_buffer, (known, values)))
    )


def timestamps(times_s: Floats) -> pa.Array:
    return pa.array(np.round(times_s * 1e6).astype(np.int64), pa.timestamp("us", tz="UTC"))
