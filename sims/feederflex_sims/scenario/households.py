"""From the tables that apply to a home to its equipment and its owner's terms."""

import math

from feederflex_agents.household import Household
from feederflex_agents.planner.problem import Preferences
from feederflex_physics.circuit import Connection
from feederflex_physics.converter import PvInverter, kvar_per_kw, spare_kvar
from feederflex_physics.installation import Installation
from feederflex_physics.load_model import PortLoads
from feederflex_physics.tariff import Tariff
from feederflex_physics.wall_clock import Window, minute_of_day
from feederflex_sims.scenario.batteries import data_sheet
from feederflex_sims.scenario.checking import Checked
from feederflex_sims.scenario.choices import HomeChoices
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.schema import BatteryTable, PvTable


def household_of(
    place: Connection, choices: HomeChoices, peak_kw: float, tariff: Tariff, checked: Checked
) -> Household:
    agent, battery, time = choices.agent, choices.battery, checked.scenario.time
    return Household(
        name=place.household,
        installation=Installation.wired(
            choices.weights,
            inverter=_inverter(choices.pv, peak_kw) if choices.pv else None,
            battery=data_sheet(battery, checked.ageing[battery.ageing]) if battery else None,
        ),
        tariff=tariff,
        step_s=float(time.step_s),
        preferences=Preferences(
            agent.wear_cost, agent.battery_export, agent.curtailment, agent.reserve_soc
        ),
        forecast=agent.forecast,
        day_start_minute=minute_of_day(time.day_start),
        critical_period=Window.parse(agent.critical_period),
        pv_sigma=agent.pv_sigma,
        options=checked.scenario.options.get(checked.scenario.mode, {}),
        voltage_min_pu=checked.scenario.feeder.voltage_min_pu,
    )


def _inverter(pv: PvTable, peak_kw: float) -> PvInverter:
    """Unless its rating is given, the inverter just reaches its power factor floor at the peak.

    Its own reactive power has priority, so it leaves that much less of the rating for the output.
    """
    floor, own_factor = min(pv.power_factor_min, abs(pv.power_factor)), abs(pv.power_factor)
    needed_kva = math.hypot(peak_kw, abs(pv.kvar) + peak_kw * kvar_per_kw(own_factor))
    rating_kva = pv.inverter_kva or max(peak_kw / floor, needed_kva)
    limit_kw = pv.output_limit * peak_kw if pv.output_limit < 1 else math.inf
    if pv.kvar or own_factor < 1:
        limit_kw = min(limit_kw, own_factor * spare_kvar(rating_kva, pv.kvar))
    kvar_max = math.inf if pv.kvar_max is None else pv.kvar_max
    return PvInverter(rating_kva, floor, limit_kw, kvar_per_kw(pv.power_factor), pv.kvar, kvar_max)


def own_pv_phases(home: Installation) -> tuple[int, ...]:
    return () if home.phases_of("pv") == home.load_phases else home.phases_of("pv")


def initial_soc(table: BatteryTable | None) -> float:
    if table is None:
        return 0.0
    return table.soc_min if table.soc is None else table.soc


def port_loads_of(checked: Checked, notes: Notes) -> PortLoads | None:
    models, bases_v, data = [], list[float](), checked.model.homes()
    for place, home in zip(checked.circuit.connections, checked.homes, strict=True):
        own = data[place.household]
        if home.load.voltage_dependent and own.has_load and not own.load_model:
            text = "load.voltage_dependent has no effect where the feeder gives no load model"
            notes.add(text, place.household)
        models += [own.load_model if home.load.voltage_dependent else None] * len(home.phases)
        bases_v += map(place.port_base_v, home.phases)
    return PortLoads(models, bases_v) if any(models) else None
