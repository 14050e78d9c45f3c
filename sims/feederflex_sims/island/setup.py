"""Turns an island's scenario into what the plant, each agent and the coordinator start from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feederflex_agents.forecasts import Recording
from feederflex_agents.household import Household
from feederflex_agents.policies.converter import ConverterOptions
from feederflex_coordinator.site import Site
from feederflex_inputs.phrases import listed
from feederflex_inputs.series.model import STANDBY_KW, Series
from feederflex_physics.battery import Battery
from feederflex_physics.converter import PvInverter
from feederflex_physics.errors import InputError
from feederflex_physics.installation import Installation
from feederflex_physics.island.network import Island
from feederflex_physics.profile import Profile
from feederflex_physics.tariff import Tariff
from feederflex_protocols.files.text import find_path
from feederflex_protocols.files.validation import checked_tables
from feederflex_protocols.modes import require_kind
from feederflex_sims.island import weather
from feederflex_sims.island.circuit import build_island, parts_of
from feederflex_sims.island.schema import IslandScenario, LoadTable, PvTable
from feederflex_sims.scenario.columns import whole_sky
from feederflex_sims.scenario.notes import Notes, announce
from feederflex_sims.scenario.profiles import NIGHT_W_PER_M2, RATED_W_PER_M2
from feederflex_sims.scenario.reading import Document
from feederflex_sims.scenario.recorded import RecordedSeries, Span
from feederflex_sims.scenario.setup import BaseSetup, UnitSetup, file_hashes, span_of

_PHASES = 0, 1, 2
# An inverter gives at most its rated current at this voltage.
_RATED_AT_PU = 1.1


@dataclass(frozen=True)
class IslandSetup(BaseSetup):
    scenario: IslandScenario
    feeder: Site

    def known_to_agent(self, home: UnitSetup) -> Recording | None:
        return home.recording if self.scenario.agent.uses_future else None


def load_island(document: Document, quiet: bool = False) -> IslandSetup:
    if isinstance(mode := document.tables.get("mode"), str):
        require_kind(mode, document.origin, island=True)
    scenario = checked_tables(IslandScenario, document.tables, document.origin)
    island, table = build_island(scenario, document.origin), scenario.island
    start_s, steps = span_of(scenario.time)
    end_s = start_s + steps * scenario.time.step_s
    span = Span(start_s, end_s, scenario.time.timezone, day_ahead=False)
    sources = _Sources(document.folder, span, scenario.seed)
    nothing = weather.flat(span, 0)
    recordings = dict.fromkeys(scenario.batteries, Recording(nothing, nothing))
    for name, pv in scenario.pv.items():
        recordings[name] = Recording(nothing, sources.pv(name, pv).scaled(pv.scale))
    for name, load in scenario.loads.items():
        each = Recording(sources.load(name, load).scaled(load.scale / len(load.buses)), nothing)
        recordings |= {part: each for part, _ in parts_of(name, load)}
    limits_pu = table.voltage_min_pu, table.voltage_max_pu
    site = Site(island, *limits_pu, float(scenario.time.step_s), scenario.mpc)
    homes = tuple(
        UnitSetup(_household(name, _installation(island, k), scenario), recordings[name])
        for k, name in enumerate(island.households)
    )
    warnings = sources.notes.lines()
    if not quiet:
        announce(warnings)
    hashes = file_hashes(sources.files.values(), document.folder)
    return IslandSetup(document.name, scenario, site, homes, start_s, steps, warnings, hashes)


def _installation(island: Island, position: int) -> Installation:
    """The nameplates, by which an agent judges its meter."""
    inverter = battery = None
    if position < len(island.converters):
        converter = island.converters[position]
        if converter.kind == "pv":
            inverter = PvInverter(_RATED_AT_PU * float(island.rating_kva[position]), 1.0)
        if pack := converter.pack:
            efficiency = float(pack.efficiency(pack.soc_max, pack.power_kw))
            sizes = float(pack.stored_kwh(1)), pack.power_kw
            battery = Battery(*sizes, efficiency, pack.soc_min, pack.soc_max)
    return Installation(_PHASES, _PHASES, inverter, battery)


def _household(name: str, installation: Installation, scenario: IslandScenario) -> Household:
    options = ConverterOptions(
        **scenario.agent.model_dump(),
        horizon_steps=0 if name in scenario.batteries else scenario.mpc.horizon_steps,
        voltage_min_pu=scenario.island.voltage_min_pu,
        voltage_max_pu=scenario.island.voltage_max_pu,
    )
    return Household(
        name,
        installation,
        Tariff(0.0, 0.0, scenario.time.timezone),
        float(scenario.time.step_s),
        forecast="perfect" if options.uses_future else "persistence",
        options=options.model_dump(),
    )


class _Sources:
    """Profiles in kW, before their table's `scale`."""

    def __init__(self, folder: Path, span: Span, seed: int) -> None:
        self._folder, self._span, self._seed = folder, span, seed
        self.files: dict[str, Path] = {}
        self.notes = Notes()

    def pv(self, name: str, table: PvTable) -> Profile:
        if not table.names_a_file:
            return weather.broken_cloud(self._span, self._seed).scaled(table.peak_kw)
        files, series = self._series(f"pv.{name}", table, ("irradiance", "power"))
        if series.kind == "irradiance":
            sun = files.profile(table, series, -NIGHT_W_PER_M2)
            return sun.scaled(table.peak_kw / RATED_W_PER_M2)
        if "peak_kw" in table.model_fields_set:
            files.note(table, "holds power, which is taken as it is; peak_kw is not used")
        return files.profile(table, series, -max(STANDBY_KW, 0.01 * np.nanmax(series.values)))

    def load(self, name: str, table: LoadTable) -> Profile:
        if table.mean_kw is None:
            files, series = self._series(f"loads.{name}", table, ("power",))
            return files.profile(table, series, -STANDBY_KW)
        if table.profile == "flat":
            return weather.flat(self._span, table.mean_kw)
        return weather.residential(self._span, self._seed, name).scaled(table.mean_kw)

    def _series(
        self, key: str, table: PvTable | LoadTable, kinds: tuple[str, ...]
    ) -> tuple[RecordedSeries, Series]:
        """The file's one series of these kinds. Of several of irradiance, the global or first."""
        self.files[table.source] = find_path(self._folder, table.source)
        files = RecordedSeries(key, [table], self.files, self._span, self.notes)
        every = files.series(table)
        found = [series for series in every if series.kind in kinds]
        if len(found) > 1 and all(series.kind == "irradiance" for series in found):
            found = [whole_sky(found) or found[0]]
            files.note(table, f"took {found[0].name} of its series of irradiance")
        elif len(found) != 1:
            has = listed(series.label for series in every)
            raise InputError(
                f"{self.files[table.source]}: {key} needs one series of {' or '.join(kinds)}, and"
                f" the file has {has}; choose with {key}.columns"
            )
        return files, found[0]
