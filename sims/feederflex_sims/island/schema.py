"""The keys of an island's scenario, with the paper's values as defaults. See docs/microgrid.md."""

from typing import Annotated, Literal

from pydantic import Field

from feederflex_agents.policies.converter import ForecastSettings
from feederflex_coordinator.site import MpcSettings
from feederflex_physics.island.cell import LOWEST_SOC
from feederflex_physics.settings import Settings
from feederflex_sims.scenario.schema import CommonTables, SeriesTable

MAX_BUSES, MAX_CONVERTERS, MAX_LOADS = 100, 20, 200
Name = Annotated[str, Field(min_length=1, max_length=80)]
Power = Annotated[float, Field(ge=0, le=1e4)]
Size = Annotated[float, Field(ge=0, le=1e5)]
Soc = Annotated[float, Field(ge=LOWEST_SOC, le=1)]


class LineTable(Settings):
    """Impedances are per phase. Where they are left out, those of `[island]` hold."""

    buses: Annotated[list[Name], Field(min_length=2, max_length=2)]
    length_m: Annotated[float, Field(ge=0.1, le=1e5)]
    ohm_per_km: Annotated[float, Field(ge=1e-3, le=100)] | None = None
    mh_per_km: Annotated[float, Field(ge=0, le=100)] | None = None


class IslandTable(Settings):
    voltage_v: Annotated[float, Field(ge=100, le=36_000)] = 415
    frequency_hz: Annotated[float, Field(ge=10, le=1000)] = 50
    voltage_min_pu: Annotated[float, Field(ge=0.5, lt=1)] = 0.9
    voltage_max_pu: Annotated[float, Field(gt=1, le=1.5)] = 1.1
    fallback_voltage_pu: Annotated[float, Field(ge=0.5, le=1.5)] = 1
    ohm_per_km: Annotated[float, Field(ge=1e-3, le=100)] = 0.16
    mh_per_km: Annotated[float, Field(ge=0, le=100)] = 0.25
    lines: list[LineTable] = Field(default=[], max_length=2 * MAX_BUSES)


class ConverterTable(Settings):
    current_a: Annotated[float, Field(ge=1, le=1e4)] = 150
    filter_ohm: Annotated[float, Field(ge=1e-4, le=100)] = 0.15
    filter_mh: Size = 3.8
    filter_uf: Size = 680
    coupling_ohm: Annotated[float, Field(ge=0, le=100)] = 0.05
    coupling_mh: Annotated[float, Field(ge=1e-3, le=1000)] = 0.3


class BatteryTable(ConverterTable):
    bus: Name
    power_kw: Annotated[Power, Field(ge=0.1)] = 100
    cells_in_series: Annotated[int, Field(ge=1, le=10_000)] = 215
    cells_in_parallel: Annotated[int, Field(ge=1, le=100_000)] = 130
    soc: Soc = 0.5
    soc_min: Soc = 0.2
    soc_max: Soc = 1


class PvTable(ConverterTable, SeriesTable):
    bus: Name
    peak_kw: Power = 100


class LoadTable(ConverterTable, SeriesTable):
    """Shared evenly among its buses. At constant power, it has a converter at each."""

    buses: Annotated[list[Name], Field(min_length=1, max_length=MAX_BUSES)]
    kind: Literal["resistive", "constant-power"] = "resistive"
    profile: Literal["residential", "flat"] = "residential"
    mean_kw: Power | None = None


class IslandScenario(CommonTables):
    mode: str = "microgrid"
    island: IslandTable
    batteries: dict[Name, BatteryTable] = Field(min_length=1, max_length=MAX_CONVERTERS)
    pv: dict[Name, PvTable] = Field(default={}, max_length=MAX_CONVERTERS)
    loads: dict[Name, LoadTable] = Field(default={}, max_length=MAX_LOADS)
    agent: ForecastSettings = ForecastSettings()
    mpc: MpcSettings = MpcSettings()
