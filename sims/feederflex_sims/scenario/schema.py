"""The keys of a scenario, with their defaults. `docs/scenarios.md` explains them."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from feederflex_agents.household import ForecastName
from feederflex_coordinator.settings import CoordinatorSettings
from feederflex_inputs.networks.joining import Joining
from feederflex_inputs.networks.pandapower.net import PowerFactor
from feederflex_inputs.series.options import ReadOptions
from feederflex_physics.battery_losses import DEFAULT_OPEN_CIRCUIT_V
from feederflex_physics.kibam import DEFAULT_AVAILABLE_SHARE, DEFAULT_RECOVERY_PER_HOUR
from feederflex_physics.settings import Settings
from feederflex_physics.tap_changer import TapChanger
from feederflex_physics.wall_clock import HOUR_S
from feederflex_protocols.modes import find_mode
from feederflex_sims.scenario.fault_tables import MAX_EPISODES, Crash, LinkTable, MeterTable
from feederflex_sims.scenario.fields import (
    Day,
    Efficiency,
    Fraction,
    Homes,
    Hours,
    Letters,
    NotNegative,
    Phases,
    Positive,
    Price,
    TimeOfDay,
    Timezone,
)

FORMAT = 1
MAX_DAYS = 3660
USUAL_ANNUAL_KWH = 3500.0
LoadShape = Literal["H0-A", "H0-B", "H0-C", "H0-G", "H0-L"]
Factor = Annotated[float, Field(ge=0.2, le=3)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class TimeTable(Settings):
    start: Day = date(2016, 6, 10)
    days: Annotated[float, Field(gt=0, le=MAX_DAYS)] = 1
    day_start: TimeOfDay = "00:00"
    step_s: Annotated[int, Field(ge=1)] = 60
    timezone: Timezone = "Europe/Berlin"

    @field_validator("step_s")
    @classmethod
    def _divides_an_hour(cls, step_s: int) -> int:
        if HOUR_S % step_s:
            raise ValueError(f"{step_s} s does not divide an hour")
        return step_s


class FeederTable(Settings):
    source: str = "european-lv"
    transformer: str | None = None
    homes_table: str | None = None
    join_loads: Joining | None = None
    source_pu: Annotated[float, Field(ge=0.5, le=1.5)] | None = None
    base_v: Annotated[float, Field(gt=0, le=1e6)] | None = None
    voltage_min_pu: Annotated[float, Field(ge=0.5, lt=1)] = 0.9
    voltage_max_pu: Annotated[float, Field(gt=1, le=1.5)] = 1.1


class SeriesTable(ReadOptions):
    """Where a quantity's values come from. The reader's options apply if that is a file."""

    source: Annotated[str, Field(min_length=1)] = "bundled"
    first_day: Day | None = None
    scale: Annotated[float, Field(ge=0, le=1e6)] = 1

    @property
    def names_a_file(self) -> bool:
        return self.source not in ("bundled", "feeder")

    @property
    def needed_columns(self) -> list[str]:
        """Empty for all."""
        return self.columns or []


class PriceTable(SeriesTable):
    source: Annotated[str, Field(min_length=1)]
    surcharge: Price = 0

    @property
    def names_a_file(self) -> bool:
        return True


class SupplyTable(SeriesTable):
    """With the source `feeder`, the voltage is `feeder.source_pu`."""

    source: Annotated[str, Field(min_length=1)] = "feeder"
    unit: Literal["pu", "V", "kV"] | None = None
    swing_pu: Annotated[float, Field(ge=0, le=0.1)] = 0

    @property
    def names_a_file(self) -> bool:
        return self.source != "feeder"


class ParticipantsTable(Settings):
    """With neither key, all homes take part."""

    homes: Homes | None = None
    share: Fraction | None = None


class ModelErrorTable(Settings):
    impedance: Annotated[float, Field(ge=0.01, le=100)] = 1
    wrong_phase_share: Fraction = 0


class PriceWindow(Settings):
    hours: Hours
    days: Annotated[list[Weekday], Field(min_length=1)] | None = None
    buy_price: Price | None = None
    sell_price: Price | None = None


class TariffTable(Settings):
    buy_price: Price = 0.25
    sell_price: Price = 0.05
    windows: list[PriceWindow] = Field(default=[], max_length=500)
    buy: PriceTable | None = None
    sell: PriceTable | None = None
    published_at: TimeOfDay | None = None


class LoadTable(SeriesTable):
    profiles: list[LoadShape] = Field(
        default=["H0-A", "H0-B", "H0-C", "H0-G", "H0-L"], min_length=1
    )
    annual_kwh: NotNegative = USUAL_ANNUAL_KWH
    power_factor: Efficiency = 0.95
    import_is_load: bool = False
    voltage_dependent: bool = False
    minute_detail: bool = False

    @property
    def needed_columns(self) -> list[str]:
        """Import is load only if no other column shows export."""
        return [] if self.import_is_load else super().needed_columns


class PvTable(SeriesTable):
    homes: Homes = "none"
    share: Fraction = 0
    profile: Literal["PV3"] = "PV3"
    peak_kw: NotNegative = 3
    source_peak_kw: Positive | None = None
    inverter_kva: Positive | None = None
    power_factor_min: Efficiency = 0.9
    phases: Phases | None = None
    power_factor: PowerFactor = 1
    kvar: Annotated[float, Field(ge=-1e5, le=1e5)] = 0
    kvar_max: NotNegative | None = None
    output_limit: Fraction = 1
    minute_detail: bool = False


class PlantTable(Settings):
    """How the simulated battery differs from its data sheet, as factors."""

    capacity: Factor = 1
    converter_loss: Factor = 1
    resistance: Factor = 1
    recovery: Factor = 1


class BatteryTable(Settings):
    homes: Homes = "none"
    share: Fraction = 0
    capacity_kwh: Positive = 9
    power_kw: Positive = 4.5
    three_phase: bool = True
    phases: Letters | None = None
    power_factor: PowerFactor = 1
    soc_max: Fraction = 1
    soc_min: Fraction = 0.2
    soc: Fraction | None = None
    efficiency: Efficiency = 0.95
    converter_efficiency: Efficiency = 0.975
    ageing: str = "lfp"
    model: Literal["linear", "detailed"] = "linear"
    open_circuit_v: Positive = DEFAULT_OPEN_CIRCUIT_V
    resistance_ohm: NotNegative | None = None
    available_share: Efficiency = DEFAULT_AVAILABLE_SHARE
    recovery_per_hour: Positive = DEFAULT_RECOVERY_PER_HOUR
    plant: PlantTable = PlantTable()

    @field_validator("soc_min", "soc")
    @classmethod
    def _not_above_maximum(cls, soc: float | None, info: ValidationInfo) -> float | None:
        if soc is not None and soc > info.data.get("soc_max", 1):
            raise ValueError(f"{soc} is above soc_max, {info.data['soc_max']}")
        return soc


class AgentTable(Settings):
    forecast: ForecastName = "persistence"
    critical_period: Hours = "11:00-15:00"
    wear_cost: NotNegative = 0.2
    battery_export: bool = False
    curtailment: bool = False
    reserve_soc: Fraction = 0
    pv_sigma: Fraction = 0.05
    pv_forecast_scale: Annotated[float, Field(ge=0, le=10)] = 1


class HomeTables(Settings):
    """Keys that one home has its own values for. They are checked once merged."""

    load: dict[str, Any] | None = None
    pv: dict[str, Any] | None = None
    battery: dict[str, Any] | None = None
    agent: dict[str, Any] | None = None


class CommonTables(Settings):
    """What the scenarios of feeders and of islands share."""

    format: int = FORMAT
    mode: str = "distributed"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    time: TimeTable = TimeTable()
    link: LinkTable = LinkTable()
    crashes: list[Crash] = Field(default=[], max_length=MAX_EPISODES)
    meter: MeterTable = MeterTable()

    @field_validator("format")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"this version of feederflex reads format {FORMAT}, not {version}")
        return version

    @field_validator("mode")
    @classmethod
    def _is_registered(cls, mode: str) -> str:
        find_mode(mode)
        return mode


class Scenario(CommonTables):
    feeder: FeederTable = FeederTable()
    supply: SupplyTable = SupplyTable()
    tap_changer: TapChanger | None = None
    tariff: TariffTable = TariffTable()
    load: LoadTable = LoadTable()
    pv: PvTable = PvTable()
    battery: BatteryTable = BatteryTable()
    agent: AgentTable = AgentTable()
    participants: ParticipantsTable = ParticipantsTable()
    coordinator: CoordinatorSettings = CoordinatorSettings()
    model_error: ModelErrorTable = ModelErrorTable()
    options: dict[str, dict[str, Any]] = Field(default={})
    homes: dict[str, HomeTables] = Field(default={})

    @property
    def active_tap_changer(self) -> TapChanger | None:
        return self.tap_changer if self.tap_changer and self.tap_changer.enabled else None
