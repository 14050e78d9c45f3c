"""From a scenario's battery table to the data sheet that controllers get, and the plant's truth."""

from dataclasses import replace
from functools import lru_cache

from feederflex_physics.ageing import AgeingMap
from feederflex_physics.battery import Battery, Cells
from feederflex_physics.battery_losses import default_resistance_ohm
from feederflex_physics.converter import kvar_per_kw
from feederflex_physics.errors import InputError
from feederflex_physics.storage import StorageModel
from feederflex_protocols.files.validation import Faults
from feederflex_sims.scenario.schema import BatteryTable

# Each plane costs an optimiser a row per battery and step.
HULL_PLANES = 8


def data_sheet(table: BatteryTable, ageing: AgeingMap | None = None) -> Battery:
    cells = None
    if table.model == "detailed":
        default_ohm = default_resistance_ohm(table.power_kw, table.open_circuit_v)
        ohm = default_ohm if table.resistance_ohm is None else table.resistance_ohm
        cells = Cells(table.open_circuit_v, ohm, table.available_share, table.recovery_per_hour)
    planes = hull(ageing, table.power_kw / table.capacity_kwh) if ageing else ()
    limits = table.soc_min, table.soc_max
    sizes = table.capacity_kwh, table.power_kw, table.efficiency
    return Battery(*sizes, *limits, cells, planes, kvar_per_kw(table.power_factor))


def true_battery(table: BatteryTable) -> StorageModel:
    sheet, factors = data_sheet(table), table.plant
    cells = sheet.cells and replace(
        sheet.cells,
        resistance_ohm=sheet.cells.resistance_ohm * factors.resistance,
        recovery_per_hour=sheet.cells.recovery_per_hour * factors.recovery,
    )
    battery = replace(sheet, capacity_kwh=sheet.capacity_kwh * factors.capacity, cells=cells)
    return StorageModel(
        battery, battery.losses(factors.converter_loss), 1 - table.converter_efficiency
    )


def check_battery(table: BatteryTable, faults: Faults) -> None:
    """Faults that only show in the keys together."""
    try:
        data_sheet(table).losses()
        true_battery(table)
    except InputError as error:
        faults.add("battery", str(error))


@lru_cache(maxsize=64)
def hull(ageing: AgeingMap, c_rate_max: float) -> tuple[tuple[float, float, float], ...]:
    planes = ageing.hull_planes(HULL_PLANES, min(c_rate_max, ageing.c_rate_limit))
    return tuple((a, b, c) for a, b, c in planes.tolist())
