"""Turns a checked scenario into what the plant, each agent and the coordinator start from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from feederflex_agents.forecasts import USES_FUTURE, Recording
from feederflex_agents.household import Household
from feederflex_agents.planner.problem import Preferences
from feederflex_coordinator.feeder import Feeder
from feederflex_physics.ageing import AgeingMap
from feederflex_physics.circuit import Connection, reduce_circuit
from feederflex_physics.converter import PvInverter
from feederflex_physics.installation import Installation
from feederflex_physics.profile import Profile
from feederflex_physics.storage import StorageModel
from feederflex_physics.tariff import Tariff, TariffWindow
from feederflex_physics.wall_clock import DAY_S, WEEKDAYS, Window, instant_s, minute_of_day
from feederflex_sims.inputs import simbench
from feederflex_sims.inputs.feeder_model import FeederModel
from feederflex_sims.scenario.batteries import data_sheet, true_battery
from feederflex_sims.scenario.checking import Checked, HomeChoices, check_scenario
from feederflex_sims.scenario.reading import read_document
from feederflex_sims.scenario.schema import BatteryTable, PvTable, Scenario, TariffTable, TimeTable

# Homes that share a profile read it whole weeks apart, starting this many weeks early.
_FIRST_WEEK = -5
# Profiles reach this far past the end, for the last plan of the trial.
_LOOKAHEAD_S = 2 * DAY_S


@dataclass(frozen=True)
class HomeSetup:
    """`household` is what the agent knows. The rest is the plant's truth."""

    household: Household
    recording: Recording
    load_power_factor: float
    storage: StorageModel | None
    ageing: AgeingMap | None
    soc: float
    pv_forecast_scale: float


@dataclass(frozen=True)
class Setup:
    """`files` maps each path as the scenario writes it to the file that was read."""

    name: str
    scenario: Scenario
    model: FeederModel
    feeder: Feeder
    tariff: Tariff
    homes: tuple[HomeSetup, ...]
    start_s: float
    steps: int
    files: Mapping[str, Path]

    def known_to_agent(self, home: HomeSetup) -> Recording:
        """The future if the home's forecast is one that reads it, or else only the day before."""
        if home.household.forecast in USES_FUTURE:
            pv = home.recording.pv_kw
            return replace(
                home.recording, pv_kw=replace(pv, values=pv.values * home.pv_forecast_scale)
            )
        step_s = self.feeder.step_s
        edges_s = np.arange(self.start_s - DAY_S, self.start_s + 1, step_s)
        profiles = home.recording.load_kw, home.recording.pv_kw
        return Recording(*(Profile(edges_s[0], step_s, each.means(edges_s)) for each in profiles))


def load_setup(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Setup:
    checked = check_scenario(read_document(source, overrides or {}))
    scenario = checked.scenario
    start_s, steps = _span(scenario.time)
    span_s = start_s, start_s + steps * scenario.time.step_s
    tariff = _tariff(scenario.tariff, scenario.time.timezone)
    places = zip(checked.circuit.connections, checked.homes, strict=True)
    homes = tuple(
        HomeSetup(
            household=_household(connection, choices, tariff, checked),
            recording=_recording(position, len(scenario.load.profiles), choices, *span_s),
            load_power_factor=choices.load.power_factor,
            storage=true_battery(choices.battery) if choices.battery else None,
            ageing=checked.ageing[choices.battery.ageing] if choices.battery else None,
            soc=_initial_soc(choices.battery),
            pv_forecast_scale=choices.agent.pv_forecast_scale,
        )
        for position, (connection, choices) in enumerate(places)
    )
    phases = {home.household.name: home.household.installation.phases for home in homes}
    feeder = Feeder(
        network=reduce_circuit(checked.circuit, phases),
        voltage_min_pu=scenario.feeder.voltage_min_pu,
        voltage_max_pu=scenario.feeder.voltage_max_pu,
        step_s=float(scenario.time.step_s),
        settings=scenario.coordinator,
        options=scenario.options.get(scenario.mode, {}),
    )
    return Setup(
        checked.name, scenario, checked.model, feeder, tariff, homes, start_s, steps, checked.files
    )


def _span(time: TimeTable) -> tuple[float, int]:
    """The first instant and the number of steps. Whole days are calendar days: 23 to 25 hours."""
    part, whole = math.modf(time.days)
    minute = minute_of_day(time.day_start)
    start_s = instant_s(time.start, minute, time.timezone)
    end_s = instant_s(time.start + timedelta(whole), minute, time.timezone) + part * DAY_S
    return start_s, max(1, round((end_s - start_s) / time.step_s))


def _tariff(table: TariffTable, timezone: str) -> Tariff:
    windows = tuple(
        TariffWindow(
            Window.parse(each.hours, tuple(map(WEEKDAYS.index, each.days or WEEKDAYS))),
            each.buy_price,
            each.sell_price,
        )
        for each in table.windows
    )
    return Tariff(table.buy_price, table.sell_price, timezone, windows)


def _household(
    place: Connection, choices: HomeChoices, tariff: Tariff, checked: Checked
) -> Household:
    agent, battery, time = choices.agent, choices.battery, checked.scenario.time
    return Household(
        name=place.household,
        installation=Installation(
            phases=(0, 1, 2) if battery and battery.three_phase else place.phases,
            load_phases=place.phases,
            inverter=_inverter(choices.pv) if choices.pv else None,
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
    )


def _inverter(pv: PvTable) -> PvInverter:
    """Unless its rating is given, the inverter just reaches its power factor floor at the peak."""
    return PvInverter(pv.inverter_kva or pv.peak_kw / pv.power_factor_min, pv.power_factor_min)


def _initial_soc(table: BatteryTable | None) -> float:
    if table is None:
        return 0.0
    return table.soc_min if table.soc is None else table.soc


def _recording(
    position: int, cycle: int, choices: HomeChoices, start_s: float, end_s: float
) -> Recording:
    load, pv = choices.load, choices.pv or PvTable(peak_kw=0)
    span_s = start_s, end_s + _LOOKAHEAD_S
    shape = load.profiles[position % len(load.profiles)]
    weeks_ahead = position // cycle + _FIRST_WEEK
    return Recording(
        simbench.load_profile(shape, load.annual_kwh, weeks_ahead, *span_s),
        simbench.pv_profile(pv.profile, pv.peak_kw, *span_s),
    )
