"""From a scenario to the case that is optimised."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from feederflex_inputs.cache import reduced_network
from feederflex_physics.errors import InputError
from feederflex_physics.installation import Installation
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_sims.scenario.batteries import hull
from feederflex_sims.scenario.fields import select_homes
from feederflex_sims.scenario.setup import HomeSetup, Setup
from feederflex_studies.foresight import fleet_of, pv_power_factor_min, true_outlook
from feederflex_studies.sizing.case import Case
from feederflex_studies.sizing.settings import SizingOptions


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
    """The same street in steps of an hour, with these batteries, empty, and no others.

    Every home takes part, and the supply is fixed.
    """
    hours = int(setup.steps * setup.feeder.step_s // HOUR_S)
    if not hours:
        raise InputError("time.days: sizing needs a span of at least an hour")
    homes = tuple(_home(home, capacity_kwh.get(home.household.name)) for home in setup.homes)
    phases = {home.household.name: home.household.installation.phases for home in homes}
    network = reduced_network(setup.model.circuit(setup.scenario.feeder.source_pu), phases)
    feeder = replace(setup.true_feeder, network=network, step_s=float(HOUR_S))
    setup = replace(setup, supply=None, tap_changer=None, port_loads=None)
    return replace(setup, homes=homes, feeder=feeder, steps=hours, network=network)


def _home(home: HomeSetup, capacity_kwh: float | None) -> HomeSetup:
    """But for its capacity, a battery is the one that the scenario gives this home."""
    installation = home.household.installation
    if capacity_kwh:
        sheet, true = installation.battery, home.storage
        assert sheet is not None
        assert true is not None
        planes = hull(home.ageing, sheet.power_kw / capacity_kwh) if home.ageing else ()
        installation = replace(
            installation, battery=replace(sheet, capacity_kwh=capacity_kwh, ageing=planes)
        )
        true_kwh = capacity_kwh * (true.battery.capacity_kwh / sheet.capacity_kwh)
        storage = replace(true, battery=replace(true.battery, capacity_kwh=true_kwh))
        floor = np.clip(home.household.preferences.reserve_soc, sheet.soc_min, sheet.soc_max)
        home = replace(home, storage=storage, soc=float(floor))
    else:
        others = replace(installation, battery=None).weights
        installation = Installation.wired(others, installation.inverter, None)
        home = replace(home, storage=None, ageing=None)
    household = replace(home.household, installation=installation, step_s=float(HOUR_S))
    # Minute detail would change no hour's mean.
    return replace(home, household=household, self_consumes=False, load_detail=None, pv_detail=None)


def converter_kw(setup: Setup) -> dict[str, float]:
    homes = (home.household for home in setup.homes)
    return {h.name: battery.power_kw for h in homes if (battery := h.installation.battery)}


def case_of(setup: Setup, options: SizingOptions) -> Case:
    """The sites' ageing planes cover C-rates up to `c_rate`."""
    sites, ratings_kw = candidates(setup, options), converter_kw(setup)
    setup = equipped(setup, {name: min(ratings_kw[name] / options.c_rate, 1e5) for name in sites})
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
