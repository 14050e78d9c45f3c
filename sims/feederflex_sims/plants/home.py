"""One home's PV and battery, which keep their energy and kVA limits whatever they are told."""

import math
from operator import add

from msgspec.structs import astuple

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_physics.converter import clip
from feederflex_physics.storage import Storage
from feederflex_physics.wall_clock import HOUR_S
from feederflex_sims.scenario.setup import HomeSetup

HOME_COLUMNS = (
    "load_kw",
    "pv_kw",
    "curtailed_kw",
    "battery_kw",
    "soc",
    "battery_loss_kw",
    "support_kvar",
)


class SimulatedHome:
    def __init__(self, setup: HomeSetup) -> None:
        self._installation = installation = setup.household.installation
        self._hours = setup.household.step_s / HOUR_S
        self._pv_most_kw = installation.pv_most_kw
        self._on_its_own = setup.household if setup.self_consumes else None
        self._storage = (
            Storage(setup.storage, len(installation.legs), setup.soc) if setup.storage else None
        )

    def run(
        self, load_kw: float, load_kvar: float, sun_kw: float, setpoint: Setpoint
    ) -> tuple[float, ...]:
        """One step. Returns `HOME_COLUMNS`, then the grid's kW on each phase, then its kvar.

        `sun_kw` is what the panels could give, before the inverter's rating.
        """
        installation, storage = self._installation, self._storage
        if self._on_its_own and storage:
            own = Measurement(load_kw, 0.0, min(sun_kw, self._pv_most_kw), storage.soc, (), (), ())
            setpoint = Setpoint(self._on_its_own.allowed_battery_kw(own.surplus_kw, own))
        battery_kw, pv_limit_kw, pv_kvar, transfer_kw, battery_kvar = astuple(setpoint)
        total = battery_kw + pv_kvar
        if transfer_kw or battery_kvar:
            total += sum(transfer_kw) + sum(battery_kvar)
        if not math.isfinite(total) or math.isnan(pv_limit_kw):  # a real device would ignore it
            battery_kw, pv_limit_kw, pv_kvar, transfer_kw, battery_kvar = astuple(IDLE)
        pv_kw = clip(sun_kw, -math.inf, clip(pv_limit_kw, 0.0, self._pv_most_kw))
        if pv_kvar:
            inverter = installation.inverter
            pv_kvar = clip(pv_kvar, *inverter.kvar_range(pv_kw)) if inverter else 0.0
        if storage:
            if installation.wiring:
                transfer_kw, battery_kvar = map(installation.to_legs, (transfer_kw, battery_kvar))
            storage.run(battery_kw, transfer_kw, battery_kvar, self._hours)
            battery_kw, soc, loss_kw = storage.power_kw, storage.soc, storage.loss_kw
        else:
            battery_kw, soc, loss_kw = 0.0, math.nan, 0.0
        grid_kw = installation.per_phase(load_kw, battery_kw, -pv_kw)
        grid_kvar = installation.kvar_per_phase(load_kvar, pv_kw, battery_kw, pv_kvar)
        support_kvar = abs(pv_kvar)
        if storage and storage.transfer_kw:
            grid_kw = tuple(map(add, grid_kw, installation.from_legs(storage.transfer_kw)))
            grid_kvar = tuple(map(add, grid_kvar, installation.from_legs(storage.kvar)))
            support_kvar += sum(map(abs, storage.kvar))
        columns = load_kw, pv_kw, sun_kw - pv_kw, battery_kw, soc, loss_kw, support_kvar
        return columns + grid_kw + grid_kvar
