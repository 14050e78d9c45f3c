"""The simulated island. A step is `measure`, then `apply`.

It keeps the batteries' limits on power and state of charge whatever it is told, and notes when it
had to. Only a source that droops holds back for its current rating: any other overload is for the
results to show.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from feederflex_agents.converter_core import Reference
from feederflex_agents.device import Measurement
from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.errors import RunError
from feederflex_physics.island.flow import Controls, Flow, solve_island
from feederflex_physics.powerflow import PowerFlowError
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_sims.island.setup import IslandSetup

_PROFILE_BLOCK_STEPS = 360


class IslandStep(NamedTuple):
    """Arrays are `(households,)`, but for `node_pu` and the converters' `limited`.

    `drawn_kva` is at a converter's bridge, or at a resistive load. Demand is at nominal voltage.
    """

    node_pu: Complexes
    frequency_hz: float
    limited: Booleans
    drawn_kva: Complexes
    demand_kw: Floats
    shed_kw: Floats
    sun_kw: Floats
    soc: Floats
    battery_loss_kw: Floats


class IslandPlant:
    """Before the first step, the meters show nominal voltage and no power."""

    def __init__(self, setup: IslandSetup) -> None:
        self._setup, self._island = setup, setup.feeder.network
        self._hours, units = setup.feeder.step_s / HOUR_S, len(setup.homes)
        # The batteries come first.
        self._soc = np.zeros(units)
        self._soc[: len(self._island.packs)] = [b.soc for b in setup.scenario.batteries.values()]
        self._drawn_kva, self._voltage_pu = np.zeros(units, dtype=complex), np.ones(units)
        self._safe_kw = self._island.safe_power_kw(setup.feeder.voltage_min_pu)
        self._pv_most_kw = np.array([home.household.installation.pv_kva for home in setup.homes])
        self._step = 0
        self._profiles: list[Floats] = []

    @property
    def now_s(self) -> float:
        return self._setup.start_s + self._step * self._setup.feeder.step_s

    def measure(self) -> list[Measurement]:
        self._profiles = self._profiles or self._read_profiles()
        drawn_kw, drawn_kvar = self._drawn_kva.real, self._drawn_kva.imag
        battery_kw = drawn_kw * (np.arange(len(drawn_kw)) < len(self._island.packs))
        columns = self._soc.clip(max=1), self._voltage_pu, drawn_kw / 3, drawn_kvar / 3, battery_kw
        demand_kw, sun_kw = self._profiles[-1]
        rows = np.transpose([demand_kw, np.minimum(sun_kw, self._pv_most_kw), *columns]).tolist()
        return [
            Measurement(load, 0.0, sun, soc, (volts,) * 3, (kw,) * 3, (kvar,) * 3, own)
            for load, sun, soc, volts, kw, kvar, own in rows
        ]

    def apply(self, references: Sequence[Reference]) -> IslandStep:
        island, count = self._island, len(self._island.converters)
        demand_kw, sun_kw = self._profiles.pop()
        connected_kw = demand_kw * np.clip([each.load_share for each in references], 0, 1)
        limit_kw = np.clip([each.pv_limit_kw for each in references], 0, self._pv_most_kw)
        flow = self._solve(references[:count], connected_kw, np.minimum(sun_kw, limit_kw))
        node_pu, served_kw = flow.node_pu, connected_kw * flow.served
        self._voltage_pu = np.abs(node_pu[island.household_node])
        given_kva = island.bridge_voltages(node_pu) * island.currents(node_pu)[:count].conj()
        self._drawn_kva = np.concatenate([-given_kva, (served_kw * self._voltage_pu**2)[count:]])
        loss_kw = np.zeros_like(self._soc)
        for k, pack in enumerate(island.packs):
            self._soc[k], loss_kw[k] = pack.run(self._soc[k], given_kva[k].real, self._hours)
        self._step += 1
        return IslandStep(
            node_pu,
            flow.frequency_hz,
            flow.limited,
            self._drawn_kva,
            demand_kw,
            demand_kw - served_kw,
            sun_kw,
            self._soc.copy(),
            loss_kw,
        )

    def _solve(self, references: Sequence[Reference], load_kw: Floats, pv_kw: Floats) -> Flow:
        count, own_pu = len(references), (self._setup.scenario.island.fallback_voltage_pu, 0.0)
        lowest_kw, highest_kw = -load_kw[:count], pv_kw[:count].copy()
        for k, pack in enumerate(self._island.packs):
            lowest_kw[k], highest_kw[k] = pack.power_range_kw(self._soc[k], self._hours)
        droops = np.array([each.voltage_dq_pu is None for each in references])
        careful = droops & ~self._island.of_kind("load")
        controls = Controls(
            np.array([complex(*(each.voltage_dq_pu or own_pu)) for each in references]),
            droops,
            np.where(careful, np.maximum(lowest_kw, self._safe_kw[0]), lowest_kw),
            np.where(careful, np.minimum(highest_kw, self._safe_kw[1]), highest_kw),
            load_kw[count:],
        )
        try:
            return solve_island(self._island, controls)
        except PowerFlowError as error:
            when = datetime.fromtimestamp(self.now_s, UTC)
            raise RunError(
                f"step {self._step + 1}, at {when:%Y-%m-%d %H:%M:%S} UTC: {error}"
            ) from None

    def _read_profiles(self) -> list[Floats]:
        """`(2, households)` of load and PV for each of the next steps, last step first."""
        setup = self._setup
        steps = min(_PROFILE_BLOCK_STEPS, setup.steps - self._step)
        edges_s = step_edges_s(self.now_s, setup.feeder.step_s, steps)
        recordings = [home.recording for home in setup.homes]
        means = np.array([[r.load_kw.means(edges_s), r.pv_kw.means(edges_s)] for r in recordings])
        return list(means.T[::-1])
