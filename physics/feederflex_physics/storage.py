"""A battery as the plant simulates it. It keeps its limits whatever it is told."""

from collections.abc import Sequence
from dataclasses import dataclass

from feederflex_physics.battery import Battery
from feederflex_physics.battery_losses import Losses, feasible_power_kw
from feederflex_physics.converter import circulating_kw, clip, fit_phases


@dataclass(frozen=True)
class StorageModel:
    """The true battery. Power that circulates between phases loses `leg_loss` per leg."""

    battery: Battery
    losses: Losses
    leg_loss: float


class Storage:
    """After each `run`, the attributes hold what the battery did in that step."""

    def __init__(self, model: StorageModel, phases: int, soc: float) -> None:
        self._model = model
        self._phases = phases
        self._wells = model.battery.kibam.at_rest(soc * model.battery.capacity_kwh)
        self.soc = soc
        self.power_kw = self.loss_kw = 0.0
        self.transfer_kw: tuple[float, ...] = ()
        self.kvar: tuple[float, ...] = ()

    def run(
        self, power_kw: float, transfer_kw: Sequence[float], kvar: Sequence[float], hours: float
    ) -> None:
        model, rating_kva = self._model, self._model.battery.power_kw
        cell_kw = lowest_kw = 0.0
        self.transfer_kw = self.kvar = ()
        if power_kw or transfer_kw:
            lowest_kw, highest_kw = model.battery.cell_range_kw(self._wells, hours)
            power_kw = clip(power_kw, -rating_kva, rating_kva)
            power_kw, cell_kw = feasible_power_kw(model.losses, power_kw, lowest_kw, highest_kw)
        if transfer_kw:
            transfer_kw, _ = fit_phases(rating_kva, self._phases, power_kw, transfer_kw, ())
            phase_kw = [power_kw / self._phases + transfer for transfer in transfer_kw]
            circulation_loss_kw = model.leg_loss * circulating_kw(phase_kw)
            # The cells bear this loss. Once they are empty, the grid does.
            from_cells_kw = clip(cell_kw - lowest_kw, 0.0, circulation_loss_kw)
            cell_kw -= from_cells_kw
            power_kw += circulation_loss_kw - from_cells_kw
        if transfer_kw or kvar:
            self.transfer_kw, self.kvar = fit_phases(
                rating_kva, self._phases, power_kw, transfer_kw, kvar
            )
        if cell_kw or model.battery.cells:  # KiBaM's wells level even at rest
            self._wells = model.battery.kibam.step(self._wells, cell_kw, hours)
        if cell_kw:
            self.soc = clip(self._wells.energy_kwh / model.battery.capacity_kwh, 0.0, 1.0)
        self.power_kw, self.loss_kw = power_kw, power_kw - cell_kw
