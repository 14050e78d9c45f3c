"""The simulated street: every home's load, PV and battery, on the AC network.

A step is `measure`, then `apply`. The plant keeps energy and kVA limits whatever it is told.
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_physics.arrays import Complexes
from feederflex_physics.converter import clip, kvar_per_kw
from feederflex_physics.errors import RunError
from feederflex_physics.powerflow import PowerFlow, PowerFlowError
from feederflex_physics.storage import Storage
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_sims.scenario.setup import HomeSetup, Setup

_PROFILE_BLOCK_STEPS = 360
# What `SimulatedHome.apply` records of each home, in this order.
HOME_COLUMNS = (
    "load_kw",
    "pv_kw",
    "curtailed_kw",
    "battery_kw",
    "soc",
    "battery_loss_kw",
    "support_kvar",
)


class StepRecord(NamedTuple):
    """`homes` holds `HOME_COLUMNS` for one home after another. The arrays are `(ports,)`."""

    homes: list[float]
    power_kva: Complexes
    voltage_pu: Complexes


class SimulatedHome:
    def __init__(self, setup: HomeSetup) -> None:
        self._installation = installation = setup.household.installation
        self._hours = setup.household.step_s / HOUR_S
        self._load_kvar_per_kw = kvar_per_kw(setup.load_power_factor)
        self._pv_most_kw = installation.inverter.rating_kva if installation.inverter else 0.0
        self._storage = (
            Storage(setup.storage, len(installation.phases), setup.soc) if setup.storage else None
        )
        self._load_kw = self._load_kvar = self._sun_kw = 0.0
        self.grid_kw: tuple[float, ...] = ()
        self.grid_kvar: tuple[float, ...] = ()

    def measure(
        self,
        load_kw: float,
        sun_kw: float,
        voltage_pu: tuple[float, ...],
        load_kvar: float | None = None,
    ) -> Measurement:
        """`sun_kw` is what the panels could give, before the inverter's rating.

        Without `load_kvar`, the load keeps its power factor.
        """
        self._load_kvar = load_kw * self._load_kvar_per_kw if load_kvar is None else load_kvar
        self._load_kw, self._sun_kw = load_kw, sun_kw
        return Measurement(
            load_kw,
            self._load_kvar,
            min(sun_kw, self._pv_most_kw),
            self._storage.soc if self._storage else 0.0,
            voltage_pu,
            self.grid_kw,
            self.grid_kvar,
            self._storage.power_kw if self._storage else 0.0,
        )

    def apply(self, setpoint: Setpoint) -> tuple[float, ...]:
        """Run one step, and return `HOME_COLUMNS`."""
        installation, storage, load_kw = self._installation, self._storage, self._load_kw
        battery_kw, pv_limit_kw, pv_kvar, shift_kw, battery_kvar = _without_nan(setpoint)
        pv_kw = min(self._sun_kw, self._pv_most_kw, max(pv_limit_kw, 0.0))
        if pv_kvar:
            most_kvar = installation.inverter.kvar_limit(pv_kw) if installation.inverter else 0.0
            pv_kvar = clip(pv_kvar, -most_kvar, most_kvar)
        self.grid_kvar = installation.per_phase(self._load_kvar + pv_kvar)
        if storage is None:
            self.grid_kw = installation.per_phase(load_kw - pv_kw)
            return load_kw, pv_kw, self._sun_kw - pv_kw, 0.0, math.nan, 0.0, abs(pv_kvar)

        storage.run(battery_kw, shift_kw, battery_kvar, self._hours)
        self.grid_kw = installation.per_phase(load_kw - pv_kw, storage.power_kw)
        support_kvar = abs(pv_kvar)
        if storage.shift_kw:
            self.grid_kw = tuple(map(sum, zip(self.grid_kw, storage.shift_kw, strict=True)))
            self.grid_kvar = tuple(map(sum, zip(self.grid_kvar, storage.kvar, strict=True)))
            support_kvar += sum(map(abs, storage.kvar))
        battery = storage.power_kw, storage.soc, storage.loss_kw
        return load_kw, pv_kw, self._sun_kw - pv_kw, *battery, support_kvar


def _without_nan(setpoint: Setpoint) -> Setpoint:
    """Like a real device, the plant ignores a set-point that is not a number."""
    if setpoint is IDLE:
        return setpoint
    battery_kw, pv_limit_kw, pv_kvar, shift_kw, battery_kvar = setpoint
    total = battery_kw + pv_kvar + sum(shift_kw) + sum(battery_kvar)
    return setpoint if math.isfinite(total) and not math.isnan(pv_limit_kw) else IDLE


class Plant:
    """Before the first step, the meters show that step's load and PV with everything idle."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._homes = [SimulatedHome(home) for home in setup.homes]
        self._ports = list(setup.feeder.network.ports_of.values())
        self._power_flow = PowerFlow(setup.feeder.network)
        self._step = 0
        self._profiles: list[list[list[float]]] = []
        self._voltage_pu: tuple[float, ...] = ()

    @property
    def now_s(self) -> float:
        return self._setup.start_s + self._step * self._setup.feeder.step_s

    def measure(self) -> list[Measurement]:
        if not self._voltage_pu:
            self._measure()
            self._solve([IDLE] * len(self._homes))
        return self._measure()

    def apply(self, setpoints: Sequence[Setpoint]) -> StepRecord:
        record = self._solve(setpoints)
        self._step += 1
        self._profiles.pop()
        return record

    def _measure(self) -> list[Measurement]:
        if not self._profiles:
            self._profiles = self._read_profiles()
        voltage_pu = self._voltage_pu
        return [
            home.measure(load_kw, sun_kw, voltage_pu[ports], load_kvar)
            for home, ports, (load_kw, load_kvar, sun_kw) in zip(
                self._homes, self._ports, self._profiles[-1], strict=True
            )
        ]

    def _read_profiles(self) -> list[list[list[float]]]:
        """`(steps, homes, 3)` of load's kW and kvar, and PV, for the next steps, the last first."""
        setup = self._setup
        steps = min(_PROFILE_BLOCK_STEPS, setup.steps - self._step)
        edges_s = step_edges_s(self.now_s, setup.feeder.step_s, steps)
        load_kva = np.column_stack([home.load_kva(edges_s) for home in setup.homes])
        sun_kw = np.column_stack([home.recording.pv_kw.means(edges_s) for home in setup.homes])
        return list(np.dstack([load_kva.real, load_kva.imag, sun_kw])[::-1].tolist())

    def _solve(self, setpoints: Sequence[Setpoint]) -> StepRecord:
        rows: list[float] = []
        kw: list[float] = []
        kvar: list[float] = []
        for home, setpoint in zip(self._homes, setpoints, strict=True):
            rows += home.apply(setpoint)
            kw += home.grid_kw
            kvar += home.grid_kvar
        power_kva = np.array(kw, dtype=complex)
        power_kva.imag = kvar
        try:
            voltage_pu = self._power_flow.solve(power_kva)
        except PowerFlowError as error:
            when = datetime.fromtimestamp(self.now_s, UTC)
            raise RunError(
                f"step {self._step + 1}, at {when:%Y-%m-%d %H:%M:%S} UTC: {error}"
            ) from None
        self._voltage_pu = tuple(np.abs(voltage_pu).tolist())
        return StepRecord(rows, power_kva, voltage_pu)
