"""The cuts found so far, on disk. They are all that a search needs to go on."""

import hashlib
from pathlib import Path

import numpy as np

from feederflex_physics.battery import Battery
from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings
from feederflex_protocols.files.validation import Faults, checked_tables
from feederflex_sims.results.folder import write_json
from feederflex_sims.results.reading import read_in_format
from feederflex_studies.sizing.case import Case
from feederflex_studies.sizing.master import Cut

FORMAT = 1


class Iteration(Settings):
    """One run through the span. `battery_cost` is the cost for which it was asked."""

    battery_cost: float
    ageing_price: float
    capacity_kwh: list[float]
    operating_cost: float
    slope: list[float]

    def cut(self) -> Cut:
        return Cut(np.array(self.capacity_kwh), self.operating_cost, np.array(self.slope))


class _Content(Settings):
    format: int
    problem: str
    iterations: list[Iteration]


class Checkpoint:
    """`problem` is a `fingerprint`. Without a file, the iterations are only kept in memory."""

    def __init__(self, file: Path | None, problem: str, sites: int) -> None:
        self._file, self._problem = file, problem
        self.iterations = self._read(file, sites) if file and file.exists() else []

    def add(self, iteration: Iteration) -> None:
        self.iterations.append(iteration)
        if self._file:
            content = _Content(format=FORMAT, problem=self._problem, iterations=self.iterations)
            write_json(self._file, content.model_dump())

    def _read(self, file: Path, sites: int) -> list[Iteration]:
        stored, faults = read_in_format(file, FORMAT), Faults(str(file))
        if stored.get("problem") != self._problem:
            raise InputError(
                f"{file}: is from another scenario, span, set of buses or controller;"
                " repeat those, choose another folder, or use --force in place of --resume"
            )
        iterations = checked_tables(_Content, stored, file).iterations
        for k, each in enumerate(iterations):
            if not len(each.capacity_kwh) == len(each.slope) == sites:
                faults.add(f"iterations[{k}]", f"should have values for {sites} buses")
        faults.raise_any()
        return iterations


def fingerprint(case: Case, horizon: int, update: int) -> str:
    """Of all that a cut depends on, but the price of ageing, which each iteration records."""
    fleet, network = case.fleet, case.fleet.network
    choices = case.band_pu, case.most_loading, case.c_rate, case.reactive, horizon, update
    sheets = ", ".join(map(_sheet, fleet.batteries))
    digest = hashlib.sha256(f"({network.households!r}, {choices!r}, [{sheets}])".encode())
    for values in (
        *(case.load_kva, case.pv_kw, case.buy_price, case.sell_price, case.pv_power_factor_min),
        *(fleet.battery_homes, fleet.pv_kva, *(1e6 * np.array(b.ageing) for b in fleet.batteries)),
        *(network.voltage_pu.offset, network.voltage_pu.matrix, network.loading.matrix),
    ):
        # Single precision leaves out the rounding that differs from one machine to the next.
        digest.update((np.round(values, 8) + 0.0).astype(np.complex64).tobytes())
    return digest.hexdigest()


def _sheet(battery: Battery) -> str:
    """The text is part of the format, so it is spelt out and follows no class."""
    cells = battery.cells and (
        f"Cells(open_circuit_v={battery.cells.open_circuit_v!r},"
        f" resistance_ohm={battery.cells.resistance_ohm!r},"
        f" available_share={battery.cells.available_share!r},"
        f" recovery_per_hour={battery.cells.recovery_per_hour!r})"
    )
    figures = battery.power_kw, battery.efficiency, battery.soc_min, battery.soc_max
    return f"({', '.join(map(repr, figures))}, {cells})"
