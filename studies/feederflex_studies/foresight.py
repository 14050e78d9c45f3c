"""What a planner outside any trial may know: every home's equipment, and its true profiles."""

import numpy as np

from feederflex_agents.disclosure import equipment_of
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.state.outlook import Outlook
from feederflex_physics.arrays import Floats
from feederflex_sims.scenario.notes import announce
from feederflex_sims.scenario.setup import Setup


def fleet_of(setup: Setup) -> Fleet:
    equipment = {home.household.name: equipment_of(home.household) for home in setup.homes}
    return Fleet(setup.network, equipment)


def not_counted(setup: Setup, supply: bool = False) -> dict[str, list[str]]:
    """For a study's result: what it leaves out of this street, if anything.

    With `supply`, the study does follow a supply that moves.
    """
    notes = []
    if others := len(setup.non_participants):
        notes.append(
            f"It controls every home, though {others} of {len(setup.homes)} do not take part."
        )
    if setup.tap_changer:
        notes.append("It holds the tap changer at one position.")
    if setup.port_loads:
        notes.append("Its loads draw constant power.")
    if setup.supply and setup.supply.moves and not supply:
        notes.append(f"It holds the supply at {setup.supply.nominal_pu:.4g} pu, though that moves.")
    return {"not_counted": notes} if notes else {}


def announced(left_out: dict[str, list[str]], study: str) -> dict[str, list[str]]:
    """What `not_counted` gave, after a warning of each."""
    announce(tuple(f"{study}: {note}" for notes in left_out.values() for note in notes))
    return left_out


def true_outlook(setup: Setup, edges_s: Floats) -> Outlook:
    homes = setup.homes
    sun_kw = np.column_stack([home.sun_kw(edges_s) for home in homes])
    pv_kw = np.minimum(sun_kw, [home.household.installation.pv_most_kw for home in homes])
    load_kva = np.column_stack([home.load_kva(edges_s) for home in homes])
    buy, sell = (
        np.broadcast_to(each[:, None], pv_kw.shape) for each in setup.tariff.prices(edges_s)
    )
    return Outlook(load_kva, pv_kw, pv_kw * [home.household.pv_sigma for home in homes], buy, sell)


def start_kwh(setup: Setup) -> Floats:
    """`(batteries,)`, by the capacities of their data sheets."""
    batteries = ((home.household.installation.battery, home.soc) for home in setup.homes)
    return np.array([battery.capacity_kwh * soc for battery, soc in batteries if battery])


def pv_power_factor_min(setup: Setup) -> Floats:
    """For each of the fleet's PV homes. An inverter with no rating is not among them."""
    inverters = (home.household.installation.inverter for home in setup.homes)
    return np.array([each.power_factor_min for each in inverters if each and each.rating_kva])
