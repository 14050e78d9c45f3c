"""The simulated feeder: every home's load, PV and battery, on the AC network.

A step is `measure`, then `apply`. A step's values lie in one row: `HOME_COLUMNS` for one home
after another, then the kW and kvar of one port after another. Rows are filled many steps ahead as
if every home were idle, so a step need only run the homes that have a battery or an order.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_physics.arrays import Complexes, Floats, floats
from feederflex_physics.errors import RunError
from feederflex_physics.powerflow import PowerFlowError
from feederflex_physics.wall_clock import step_edges_s
from feederflex_sims.plants.grid import Grid
from feederflex_sims.plants.home import HOME_COLUMNS, SimulatedHome
from feederflex_sims.scenario.setup import Setup

# The second bounds the memory that a large feeder takes.
_STEPS_AHEAD, _HOME_STEPS_AHEAD = 1440, 250_000
_WIDTH = len(HOME_COLUMNS)
_LOAD_KW, _SOC, _BATTERY_KW = map(HOME_COLUMNS.index, ("load_kw", "soc", "battery_kw"))


class StepRecord(NamedTuple):
    """`homes` holds `HOME_COLUMNS` for one home after another. The other arrays are `(ports,)`."""

    homes: Floats
    power_kva: Complexes
    voltage_pu: Complexes
    tap_position: int = 0
    tap_operations: int = 0


class Plant:
    """Before the first step, the meters show that step's load and PV with everything idle."""

    def __init__(self, setup: Setup) -> None:
        network = setup.network
        self._setup, self._grid = setup, Grid(setup)
        self._homes = [SimulatedHome(home) for home in setup.homes]
        # These keep a state, so they run at every step.
        self._active = {k for k, home in enumerate(setup.homes) if home.storage}
        # So do inverters with reactive power of their own, which the idle rows leave out.
        inverters = (home.household.installation.inverter for home in setup.homes)
        self._active |= {k for k, each in enumerate(inverters) if each and not each.is_unity}
        self._ports_at = _WIDTH * len(self._homes)
        ports = list(network.ports_of.values())
        self._positions = [self._positions_of(home, each) for home, each in enumerate(ports)]
        # The slice at the end makes it give a tuple of slices even for a single home.
        self._by_home = itemgetter(*ports, slice(0))
        self._running: list[int] = []
        self._overwritten = np.empty(0, int)
        self._soc, self._battery_kw = [0.0] * len(ports), [0.0] * len(ports)
        self._step = 0
        self._ahead: list[tuple[Floats, Floats]] = []
        self._inputs: list[list[float]] = []
        self._last: StepRecord | None = None
        self._metered: list[tuple[tuple[float, ...], ...]] = []
        self._metered_at: Complexes | None = None
        self._head_meter = setup.has_head_meter
        # With a moving supply, the source of each step ahead.
        self._sources: list[Complexes] = []
        # With loads that depend on the voltage, each port's share of one, and its rated power.
        self._load_shares = np.hstack([h.household.installation.load_shares for h in setup.homes])
        self._rated_kva: Complexes | None = None

    @property
    def now_s(self) -> float:
        return self._setup.start_s + self._step * self._setup.feeder.step_s

    def measure(self) -> list[Measurement]:
        """Of every home, and then of the head meter if there is one."""
        self._ahead = self._ahead or self._idle_steps()
        inputs, row = self._ahead[-1]
        self._inputs = load_kw, load_kvar, _, available_kw = inputs.tolist()
        if self._setup.port_loads:
            by_home_kva = inputs[0] + 1j * inputs[1]
            self._rated_kva = by_home_kva[self._setup.network.port_household] * self._load_shares
        last = self._last or self._solve(row.copy(), [IDLE] * len(load_kw), None)
        power_kva, voltage_pu = last.power_kva, last.voltage_pu
        if self._rated_kva is not None:
            more_kva = self._grid.excess_kva(self._rated_kva)
            load_kw = (inputs[0] + self._summed(more_kva.real)).tolist()
            load_kvar = (inputs[1] + self._summed(more_kva.imag)).tolist()
        if voltage_pu is not self._metered_at:  # or else no power has changed either
            metered = abs(voltage_pu), power_kva.real, power_kva.imag
            self._metered = [self._by_home(tuple(each.tolist())) for each in metered]
            self._metered_at = voltage_pu
        columns = load_kw, load_kvar, available_kw, self._soc, *self._metered, self._battery_kw
        measured = list(map(Measurement, *columns))
        if self._head_meter:
            measured.append(self._grid.at_head())
        return measured

    def apply(self, setpoints: Sequence[Setpoint]) -> StepRecord:
        _, row = self._ahead.pop()
        self._last = self._solve(row, setpoints, self._setup.feeder.step_s)
        self._step += 1
        if self._sources:
            self._sources.pop()
        return self._last

    def _summed(self, by_port: Floats) -> Floats:
        return np.asarray(np.bincount(self._setup.network.port_household, by_port))

    def _positions_of(self, home: int, ports: slice) -> list[int]:
        """Where in a row the values from `SimulatedHome.run` belong."""
        kw = range(self._ports_at + 2 * ports.start, self._ports_at + 2 * ports.stop, 2)
        return [*range(_WIDTH * home, _WIDTH * (home + 1)), *kw, *(k + 1 for k in kw)]

    def _idle_steps(self) -> list[tuple[Floats, Floats]]:
        """The next steps, the last first.

        Each has `(4, homes)` of the load's kW and kvar, the sun and the PV available, and its row.
        """
        setup, network = self._setup, self._setup.network
        steps = min(_STEPS_AHEAD, _HOME_STEPS_AHEAD // len(setup.homes), setup.steps - self._step)
        edges_s = step_edges_s(self.now_s, setup.feeder.step_s, steps)
        if setup.supply:
            self._sources = list(setup.supply.sequences(edges_s)[::-1])
        load_kva = np.column_stack([home.load_kva(edges_s) for home in setup.homes])
        sun_kw = np.column_stack([home.sun_kw(edges_s) for home in setup.homes])
        installations = [home.household.installation for home in setup.homes]
        pv_kw = np.minimum(sun_kw, [each.pv_most_kw for each in installations])
        load_shares = np.concatenate([each.load_shares for each in installations])
        pv_shares = np.concatenate([each.pv_shares for each in installations])

        rows = np.zeros((steps, self._ports_at + 2 * network.ports))
        idle = {"load_kw": load_kva.real, "pv_kw": pv_kw, "curtailed_kw": sun_kw - pv_kw}
        for name, values in (idle | {"soc": np.nan}).items():
            rows[:, HOME_COLUMNS.index(name) : self._ports_at : _WIDTH] = values
        power_kva = rows[:, self._ports_at :].view(complex)
        power_kva[:] = load_kva[:, network.port_household] * load_shares
        power_kva -= pv_kw[:, network.port_household] * pv_shares
        inputs = np.stack([load_kva.real, load_kva.imag, sun_kw, pv_kw], axis=1)
        return list(zip(inputs[::-1], rows[::-1], strict=True))

    def _solve(
        self, row: Floats, setpoints: Sequence[Setpoint], step_s: float | None
    ) -> StepRecord:
        load_kw, load_kvar, sun_kw, _ = self._inputs
        running = [k for k, each in enumerate(setpoints) if each is not IDLE or k in self._active]
        if running != self._running:
            self._running = running
            self._overwritten = np.array([at for k in running for at in self._positions[k]], int)
        values: list[float] = []
        for k in running:
            values += (own := self._homes[k].run(load_kw[k], load_kvar[k], sun_kw[k], setpoints[k]))
            if own[_SOC] >= 0.0:  # NaN without a battery
                self._soc[k], self._battery_kw[k] = own[_SOC], own[_BATTERY_KW]
        row[self._overwritten] = floats(values)
        grid, rated_kva = self._grid, row[self._ports_at :].view(complex)
        source = self._sources[-1] if self._sources else None
        try:
            power_kva, voltage_pu = grid.solve(rated_kva, self._rated_kva, source, step_s)
        except PowerFlowError as error:
            when = datetime.fromtimestamp(self.now_s, UTC)
            raise RunError(
                f"step {self._step + 1}, at {when:%Y-%m-%d %H:%M:%S} UTC: {error}"
            ) from None
        homes = row[: self._ports_at]
        if power_kva is not rated_kva:
            homes[_LOAD_KW::_WIDTH] += self._summed((power_kva - rated_kva).real)
        return StepRecord(homes, power_kva, voltage_pu, grid.tap_position, grid.operations)
