"""Turns a checked scenario into what the plant, each agent and the coordinator start from."""

import hashlib
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from feederflex_agents.forecasts import USES_FUTURE, Recording
from feederflex_agents.head_meter import head_household
from feederflex_agents.household import Household
from feederflex_coordinator.feeder import Feeder, Registration
from feederflex_coordinator.site import Site
from feederflex_inputs.cache import reduced_network
from feederflex_inputs.minute_detail import Appliances, Clouds
from feederflex_inputs.networks.feeder_model import FeederModel
from feederflex_physics.ageing import AgeingMap
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.blank import blank_network
from feederflex_physics.circuit import Circuit
from feederflex_physics.converter import kvar_per_kw
from feederflex_physics.load_model import PortLoads
from feederflex_physics.network import Network
from feederflex_physics.profile import Profile
from feederflex_physics.storage import StorageModel
from feederflex_physics.supply import balance_loss_kw, supplied
from feederflex_physics.tap_changer import TapChanger
from feederflex_physics.tariff import Tariff
from feederflex_physics.wall_clock import DAY_S, instant_s, minute_of_day
from feederflex_protocols.modes import find_mode
from feederflex_sims.scenario.batteries import true_battery
from feederflex_sims.scenario.checking import check_scenario
from feederflex_sims.scenario.households import (
    household_of,
    initial_soc,
    own_pv_phases,
    port_loads_of,
)
from feederflex_sims.scenario.notes import Notes, announce
from feederflex_sims.scenario.profiles import home_profiles, scenario_tariff
from feederflex_sims.scenario.reading import read_document
from feederflex_sims.scenario.recorded import HISTORY_S, Span
from feederflex_sims.scenario.schema import CommonTables, Scenario, TimeTable
from feederflex_sims.scenario.supply import Supply, scenario_supply


@dataclass(frozen=True)
class UnitSetup:
    """A home, or an island's converter or load. `household` is what its agent knows."""

    household: Household
    recording: Recording


@dataclass(frozen=True)
class BaseSetup(ABC):
    """All that a trial in lockstep needs, on a feeder or on an island.

    `warnings` is what was assumed, filled or left out. `input_hashes` has the SHA-256 of every
    file, a feeder's parts among them, by its path from the scenario's folder.
    """

    name: str
    scenario: CommonTables
    feeder: Feeder | Site
    homes: tuple[UnitSetup, ...]
    start_s: float
    steps: int
    warnings: tuple[str, ...]
    input_hashes: Mapping[str, str]

    @property
    def end_s(self) -> float:
        return self.start_s + self.steps * self.feeder.step_s

    @abstractmethod
    def known_to_agent(self, home: Any) -> Recording | None:
        """What the forecaster of one of `homes` starts from."""


@dataclass(frozen=True)
class HomeSetup(UnitSetup):
    """The plant's truth about a home. Its agent, if it is a `participant`, knows `as_on_file`.

    A load with a reactive profile of its own, `load_kvar`, does not keep `load_power_factor`.
    The details, if any, add minutes to the `recording`. `believed_phases` is given if it is wrong.
    `unchanged` names the devices that are as the feeder's file has them.
    """

    load_power_factor: float
    storage: StorageModel | None
    ageing: AgeingMap | None
    soc: float
    pv_forecast_scale: float
    load_kvar: Profile | None = None
    load_detail: Appliances | None = None
    pv_detail: Clouds | None = None
    participant: bool = True
    self_consumes: bool = False
    believed_phases: tuple[int, ...] = ()
    unchanged: tuple[str, ...] = ()

    @property
    def as_on_file(self) -> Household:
        """A home cannot tell which phase it is on, so it takes the operator's word."""
        if not (phases := self.believed_phases):
            return self.household
        installation = replace(self.household.installation, phases=phases, load_phases=phases)
        return replace(self.household, installation=installation)

    def sun_kw(self, edges_s: Floats) -> Floats:
        """The mean that the panels could give between the edges."""
        return (self.pv_detail or self.recording.pv_kw).means(edges_s)

    def load_kva(self, edges_s: Floats) -> Complexes:
        """The mean load between the edges."""
        load_kw = (self.load_detail or self.recording.load_kw).means(edges_s)
        if self.load_kvar is None:
            return np.asarray(load_kw * (1 + 1j * kvar_per_kw(self.load_power_factor)))
        return np.asarray(load_kw + 1j * self.load_kvar.means(edges_s))


@dataclass(frozen=True)
class Setup(BaseSetup):
    """A feeder's. `files` maps each path as the scenario writes it to the file that was read.

    `feeder` is what the coordinator is told. The plant has `network`, and `supply` if it moves.
    It has `port_loads` if any depend on the voltage.
    `parts` are all the files of the feeder, and of the coordinator's model of it.
    """

    scenario: Scenario
    feeder: Feeder
    homes: tuple[HomeSetup, ...]
    model: FeederModel
    tariff: Tariff
    files: Mapping[str, Path]
    network: Network
    supply: Supply | None = None
    parts: tuple[Path, ...] = ()
    history_is_future: bool = False
    tap_changer: TapChanger | None = None
    port_loads: PortLoads | None = None

    @property
    def true_feeder(self) -> Feeder:
        """For a study that knows the true network, and so needs no meter."""
        settings = self.feeder.settings.model_copy(update={"model": "exact", "head_meter": False})
        return replace(self.feeder, network=self.network, circuit=None, settings=settings)

    @property
    def has_head_meter(self) -> bool:
        """It is there only if a coordinator listens."""
        return self.feeder.settings.head_meter and bool(find_mode(self.scenario.mode).strategy)

    @property
    def non_participants(self) -> list[str]:
        return [home.household.name for home in self.homes if not home.participant]

    @property
    def metered(self) -> tuple[Household, ...]:
        """As the plant measures them: every home, then the head meter if there is one."""
        head = head_household(self.tariff, self.feeder.step_s, self.network.head_phases)
        return *(home.as_on_file for home in self.homes), *[head] * self.has_head_meter

    def network_during(self, edges_s: Floats, tap_positions: Floats | None = None) -> Network:
        """The true network, for the currents `(steps, ports)` of these steps.

        Without positions, a tap changer rests where it would with no load.
        """
        if not (supply := self.supply):
            return self.network
        sequences = supply.sequences(edges_s)
        if self.tap_changer and tap_positions is not None:
            sequences = sequences * self.tap_changer.factor(tap_positions)[:, None]
        elif self.tap_changer:
            sequences = sequences * _resting_factor(self.tap_changer, self.network)
        return supplied(supply.network, supply.swapped, sequences)

    def loss_kw(self, network: Network, current: Complexes) -> Floats:
        """In a network from `network_during`."""
        return balance_loss_kw(network, current) if self.supply else network.loss_kw(current)

    def known_to_agent(self, home: HomeSetup) -> Recording:
        """The future if the home's forecast is one that reads it, or else only the day before."""
        if home.household.forecast in USES_FUTURE:
            return replace(
                home.recording, pv_kw=home.recording.pv_kw.scaled(home.pv_forecast_scale)
            )
        step_s = self.feeder.step_s
        edges_s = np.arange(self.start_s - HISTORY_S, self.start_s + 1, step_s)
        profiles = home.recording.load_kw, home.recording.pv_kw
        return Recording(*(Profile(edges_s[0], step_s, each.means(edges_s)) for each in profiles))


def load_setup(
    source: str | Path, overrides: Mapping[str, Any] | None = None, quiet: bool = False
) -> Setup:
    """Unless `quiet`, its warnings go to the logger `feederflex`, and so to standard error."""
    document = read_document(source, overrides or {})
    checked = check_scenario(document)
    scenario = checked.scenario
    start_s, steps = span_of(scenario.time)
    span = Span(start_s, start_s + steps * scenario.time.step_s, scenario.time.timezone)
    notes = Notes(checked.warnings)
    profiles = home_profiles(checked, span, notes)
    tariff = scenario_tariff(checked, span, notes)
    places = zip(
        checked.circuit.connections,
        checked.believed.connections,
        checked.homes,
        profiles,
        strict=True,
    )
    homes = tuple(
        HomeSetup(
            household=household_of(connection, choices, own.peak_kw, tariff, checked),
            recording=Recording(own.load_kw, own.pv_kw),
            load_power_factor=choices.load.power_factor,
            storage=true_battery(choices.battery) if choices.battery else None,
            ageing=checked.ageing[choices.battery.ageing] if choices.battery else None,
            soc=initial_soc(choices.battery),
            pv_forecast_scale=choices.agent.pv_forecast_scale,
            load_kvar=own.load_kvar,
            load_detail=own.load_detail,
            pv_detail=own.pv_detail,
            participant=(participant := connection.household in checked.participants),
            self_consumes=not participant and scenario.mode != "none",
            believed_phases=on_file.phases
            if on_file.phases != connection.phases == choices.phases
            else (),
            unchanged=choices.unchanged,
        )
        for connection, on_file, choices, own in places
    )
    for home, own in zip(homes, profiles, strict=True):
        if 0 < home.household.installation.pv_kva < own.peak_kw:
            text = "pv.inverter_kva is below the panels' peak; what it cuts off counts as curtailed"
            notes.add(text, home.household.name)
    phases = {home.household.name: home.household.installation.phases for home in homes}
    network = reduced_network(checked.circuit, phases)
    supply = scenario_supply(checked, network, phases, span, notes)
    registered = zip(checked.believed.connections, homes, profiles, strict=True)
    changer, port_loads = scenario.active_tap_changer, port_loads_of(checked, notes)
    believed = checked.believed
    if changer:  # The relay's settings are on file, so plans can count on its usual position.
        source_a = believed.source_current_a * _resting_factor(changer, network)
        believed = replace(believed, source_current_a=source_a)
    feeder = Feeder(
        network=_believed_network(scenario, believed, homes, network),
        voltage_min_pu=scenario.feeder.voltage_min_pu,
        voltage_max_pu=scenario.feeder.voltage_max_pu,
        step_s=float(scenario.time.step_s),
        settings=scenario.coordinator,
        options=scenario.options.get(scenario.mode, {}),
        circuit=None if scenario.coordinator.model == "none" else believed,
        register={
            place.household: Registration(
                place.phases,
                min(own.peak_kw, home.household.installation.pv_most_kw),
                own.registered_kw,
                home.participant,
                own_pv_phases(home.as_on_file.installation),
            )
            for place, home, own in registered
        },
        tap_step_pu=changer.step_pu if changer else 0.0,
    )
    read = *checked.files.values(), *checked.parts
    if not quiet:
        announce(notes.lines())
    return Setup(
        checked.name,
        scenario,
        feeder,
        homes,
        start_s,
        steps,
        network=network,
        supply=supply,
        model=checked.model,
        tariff=tariff,
        files=checked.files,
        parts=checked.parts,
        warnings=notes.lines(),
        input_hashes=file_hashes(read, document.folder),
        history_is_future=notes.history_is_future,
        tap_changer=changer,
        port_loads=port_loads,
    )


def _resting_factor(changer: TapChanger, network: Network) -> float:
    return changer.factor(changer.resting(float(np.abs(network.voltage_pu.offset).mean())))


def _believed_network(
    scenario: Scenario, believed: Circuit, homes: Sequence[HomeSetup], true: Network
) -> Network:
    phases = {home.household.name: home.as_on_file.installation.phases for home in homes}
    if scenario.coordinator.model == "none":
        return blank_network(true, np.hstack([*phases.values()]))
    exact = scenario.coordinator.model == "exact" and scenario.model_error.impedance == 1
    if exact and not (scenario.model_error.wrong_phase_share or scenario.active_tap_changer):
        return true
    return reduced_network(believed, phases)


def file_hashes(files: Iterable[Path], folder: Path) -> dict[str, str]:
    hashes = {}
    paths = {path.resolve() for path in files}
    folder = folder.resolve()
    for path in sorted(filter(Path.is_file, paths)):
        name = Path(os.path.relpath(path, folder)) if path.anchor == folder.anchor else path
        with path.open("rb") as file:
            hashes[name.as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def span_of(time: TimeTable) -> tuple[float, int]:
    """The first instant and the number of steps. Whole days are calendar days: 23 to 25 hours."""
    part, whole = math.modf(time.days)
    minute = minute_of_day(time.day_start)
    start_s = instant_s(time.start, minute, time.timezone)
    end_s = instant_s(time.start + timedelta(whole), minute, time.timezone) + part * DAY_S
    return start_s, max(1, round((end_s - start_s) / time.step_s))
