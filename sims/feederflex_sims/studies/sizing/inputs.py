"""From a scenario to the case that is optimised, and from the chosen sizes back to a scenario."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import tomlkit

from feederflex_coordinator.sizing.case import Case
from feederflex_physics.circuit import reduce_circuit
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_sims.scenario.batteries import data_sheet, true_battery
from feederflex_sims.scenario.fields import select_homes
from feederflex_sims.scenario.schema import BatteryTable
from feederflex_sims.scenario.setup import HomeSetup, Setup
from feederflex_sims.studies.foresight import fleet_of, pv_power_factor_min, true_outlook
from feederflex_sims.studies.sizing.settings import SizingOptions


def candidates(setup: Setup, options: SizingOptions) -> list[str]:
    """In the feeder's order."""
    names = setup.feeder.network.households
    try:
        chosen = select_homes(options.buses, names)
    except ValueError as error:
        raise InputError(f"--buses: {error}") from None
    if not chosen:
        raise InputError("--buses: there must be at least one candidate")
    return [name for name in names if name in chosen]


def equipped(setup: Setup, capacity_kwh: Mapping[str, float]) -> Setup:
    """The same street in steps of an hour, with these batteries, empty, and no others."""
    hours = int(setup.steps * setup.feeder.step_s // HOUR_S)
    if not hours:
        raise InputError("time.days: sizing needs a span of at least an hour")
    homes = tuple(_home(setup, home, capacity_kwh.get(home.household.name)) for home in setup.homes)
    phases = {home.household.name: home.household.installation.phases for home in homes}
    network = reduce_circuit(setup.model.circuit(setup.scenario.feeder.source_pu), phases)
    feeder = replace(setup.feeder, network=network, step_s=float(HOUR_S))
    return replace(setup, homes=homes, feeder=feeder, steps=hours)


def _home(setup: Setup, home: HomeSetup, capacity_kwh: float | None) -> HomeSetup:
    installation = home.household.installation
    if capacity_kwh:
        table = _battery_table(setup, home.household.name, capacity_kwh)
        installation = replace(installation, battery=data_sheet(table, home.ageing))
        floor = np.clip(home.household.preferences.reserve_soc, table.soc_min, table.soc_max)
        home = replace(home, storage=true_battery(table), soc=float(floor))
    else:
        installation = replace(installation, battery=None, phases=installation.load_phases)
        home = replace(home, storage=None, ageing=None)
    household = replace(home.household, installation=installation, step_s=float(HOUR_S))
    return replace(home, household=household)


def _battery_table(setup: Setup, name: str, capacity_kwh: float) -> BatteryTable:
    own = tables.battery if (tables := setup.scenario.homes.get(name)) else None
    shared = setup.scenario.battery.model_dump()
    return BatteryTable.model_validate(shared | (own or {}) | {"capacity_kwh": capacity_kwh})


def case_of(setup: Setup, options: SizingOptions) -> Case:
    """The sites' ageing planes cover C-rates up to `c_rate`."""
    sites = candidates(setup, options)
    ratings_kw = {name: _battery_table(setup, name, 1.0).power_kw for name in sites}
    setup = equipped(
        setup, {name: min(kw / options.c_rate, 1e5) for name, kw in ratings_kw.items()}
    )
    outlook = true_outlook(setup, step_edges_s(setup.start_s, HOUR_S, setup.steps))
    buy_price, sell_price = outlook.buy_price[:, 0], outlook.sell_price[:, 0]
    if (sell_price > buy_price).any():
        raise InputError(
            f"{setup.name}: tariff: sizing cannot take a selling price above the buying price"
        )
    return Case(
        fleet_of(setup),
        outlook.load_kva,
        np.maximum(outlook.pv_kw, 0),
        pv_power_factor_min(setup),
        buy_price,
        sell_price,
        band_pu=setup.feeder.target_band_pu,
        most_loading=setup.feeder.target_loading,
        c_rate=options.c_rate,
        reactive=options.reactive,
    )


def sized_scenario(setup: Setup, capacity_kwh: Mapping[str, float], c_rate: float) -> str:
    """TOML for the scenario with these batteries, controlled for the feeder's net bill."""
    tables = _with_full_paths(setup, setup.scenario.model_dump(mode="json", exclude_unset=True))
    homes = tables.setdefault("homes", {})
    for name in setup.feeder.network.households:
        own = homes.pop(name, {})
        battery = own.pop("battery", None) or {}
        if kwh := capacity_kwh.get(name):
            power_kw = min(_battery_table(setup, name, kwh).power_kw, c_rate * kwh)
            own["battery"] = battery | {"capacity_kwh": kwh, "power_kw": power_kw}
        if own:
            homes[name] = own
    tables["mode"] = "central"
    tables["battery"]["homes"] = "none"
    tables["agent"] = tables.get("agent", {}) | {"battery_export": True, "wear_cost": 0.0}
    tables.setdefault("options", {}).setdefault("central", {})["objective"] = "net-energy"
    heading = (
        "# The batteries that `feederflex size` chose. Run them with `feederflex trial FILE`.\n"
    )
    return heading + tomlkit.dumps(tables)


def _with_full_paths(setup: Setup, value: Any) -> Any:
    """The new file is in another folder than the one that its paths start from."""
    if isinstance(value, dict):
        return {k: _with_full_paths(setup, each) for k, each in value.items() if each is not None}
    if isinstance(value, list):
        return [_with_full_paths(setup, each) for each in value]
    is_path = isinstance(value, str) and value in setup.files
    return str(setup.files[value].resolve()) if is_path else value
