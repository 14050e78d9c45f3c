"""Turns a coordinator's log into a run folder.

A step of a home takes two readings: load and PV from the one at its start, and what was metered
from the one at its end. Voltages are as measured. Their angles, and with them the currents, losses
and unbalance, come from the network model, solved for the measured powers.
"""

import logging
import math
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.trial_log import LogReader
from feederflex_coordinator.state.plausibility import Plausibility
from feederflex_coordinator.state.roster import roster_of
from feederflex_inputs.phrases import listed
from feederflex_physics.converter import clip
from feederflex_physics.errors import InputError
from feederflex_physics.powerflow import PowerFlow
from feederflex_physics.supply import port_rise_pu
from feederflex_physics.wall_clock import DAY_S, HOUR_S
from feederflex_protocols.files.records import read_data
from feederflex_protocols.journal import Event
from feederflex_protocols.messages import Reading
from feederflex_protocols.service.config import read_config
from feederflex_protocols.service.state_folder import STATE_FILE
from feederflex_sims.launch.lockstep import Decisions
from feederflex_sims.pace import Pace
from feederflex_sims.plants.config import PlantConfig
from feederflex_sims.plants.feeder import StepRecord
from feederflex_sims.plants.main import ScenarioRecord
from feederflex_sims.results.folder import RunFolder
from feederflex_sims.results.recorder import Recorder
from feederflex_sims.scenario.schema import MAX_DAYS
from feederflex_sims.scenario.setup import HomeSetup, Setup

Readings = Mapping[str, Reading]
# A host that boots without a clock dates its readings decades off.
_REACH_S = (MAX_DAYS // 2 - 1) * DAY_S
_log = logging.getLogger(__name__)


def export_log(deployment: Path, out: Path, force: bool) -> dict[str, Any]:
    path = read_config(deployment / "coordinator", CoordinatorConfig).state / STATE_FILE
    spec = read_data(read_config(deployment / "plant", PlantConfig).data, ScenarioRecord)
    if not path.exists():
        raise InputError(f"{path}: not there; has the coordinator run?")
    try:
        with LogReader(path) as log:
            setup = _covering(spec, log, path)
            recorder = Recorder(setup, RunFolder(out, force), "log")
            traffic = log.traffic()
            recorder.traffic = [traffic.get(each.name, (0, 0)) for each in setup.metered]
            with recorder.closing() as summary:
                _record(setup, log, recorder)
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}") from None
    return summary


def _covering(spec: ScenarioRecord, log: LogReader, path: Path) -> Setup:
    """The scenario, moved to the time of the log."""
    setup, (first_s, last_s, strays) = spec.load(), log.span_s(_REACH_S)
    if strays:
        _log.warning("warning: %d readings are dated years off, and are left out", strays)
    step_s = setup.feeder.step_s
    start_s, steps = first_s // step_s * step_s, int(last_s // step_s - first_s // step_s)
    if not steps:
        raise InputError(f"{path}: holds no whole step yet")
    days = math.ceil(steps * step_s / DAY_S) + 1
    if start_s < setup.start_s or last_s > setup.end_s:
        day = datetime.fromtimestamp(start_s, ZoneInfo(setup.scenario.time.timezone)).date()
        # The scenario's supply says nothing of another time.
        moved = {"time.start": day, "time.day_start": "00:00", "time.days": days, "supply": {}}
        setup = spec.load(moved)
    if others := setup.non_participants:
        note = f"homes that do not take part count as drawing nothing ({listed(others)})"
        _log.warning("warning: %s", note)
        setup = replace(setup, warnings=(*setup.warnings, note))
    return replace(setup, start_s=start_s, steps=steps)


def _record(setup: Setup, log: LogReader, recorder: Recorder) -> None:
    replay, step_s = _Replay(setup), setup.feeder.step_s
    pace = Pace("the export")
    for step, (before, after) in enumerate(pairwise(_by_step(setup, log))):
        pace(step, setup.steps)
        now_s = setup.start_s + step * step_s
        record, in_fallback, gaps = replay.step(now_s, before, after)
        recorder.add(record, Decisions((), in_fallback, gaps + log.events(now_s, now_s + step_s)))
        if recorder.block_is_full:
            recorder.flush()


def _by_step(setup: Setup, log: LogReader) -> Iterator[Readings]:
    """The readings at each edge of a step. If a clock was set back, the later reading counts."""
    step_s, edge = setup.feeder.step_s, 0
    rows = log.readings(setup.start_s, setup.start_s + (setup.steps + 1) * step_s)
    for at, group in groupby(rows, lambda row: int((row[1].time_s - setup.start_s) // step_s)):
        yield from ({} for _ in range(at - edge))
        yield dict(group)
        edge = at + 1


class _Replay:
    """Where a home has no readings, it counts as drawing nothing, at the model's voltage."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._power_flow = PowerFlow(setup.network)
        self._plausible = Plausibility(roster_of(setup.true_feeder))
        self._missing: set[str] = set()

    def step(
        self, now_s: float, before: Readings, after: Readings
    ) -> tuple[StepRecord, list[bool], list[Event]]:
        network, supply = self._setup.network, self._setup.supply
        power_kva, voltage_pu = np.zeros(network.ports, complex), np.full(network.ports, np.nan)
        rows: list[float] = []
        in_fallback, missing = [], set()
        for home, (name, ports) in zip(self._setup.homes, network.ports_of.items(), strict=True):
            start, end = before.get(name), after.get(name)
            if start and end and self._is_sound(name, ports, start, end):
                rows += _columns(home, start, end)
                power_kva[ports] = np.array(end.grid_kw) + 1j * np.array(end.grid_kvar)
                voltage_pu[ports] = np.nan if end.bridged else end.voltage_pu
            else:
                rows += 0.0, 0.0, 0.0, 0.0, math.nan, 0.0, 0.0
                missing |= {name} if home.participant else set()
            in_fallback.append(end.fallback if end else home.participant)
        gaps = [
            Event(now_s, "gap.start" if name in missing else "gap.end", name, "")
            for name in missing ^ self._missing
        ]
        self._missing = missing
        rise_pu = None
        if supply:
            source = supply.sequences(np.array([now_s, now_s + self._setup.feeder.step_s]))[0]
            rise_pu = port_rise_pu(network, supply.swapped, source)
        modelled_pu = self._power_flow.solve(power_kva, rise_pu)
        scale = np.nan_to_num(voltage_pu / np.abs(modelled_pu), nan=1.0)
        return StepRecord(np.array(rows), power_kva, modelled_pu * scale), in_fallback, gaps

    def _is_sound(self, name: str, ports: slice, start: Reading, end: Reading) -> bool:
        phases = ports.stop - ports.start
        return (
            len(end.grid_kw) == phases
            and self._plausible.of_powers(name, 1, end.grid_kw, end.grid_kvar)
            and self._plausible.of_powers(
                name, phases, (start.load_kw, start.pv_kw, end.battery_kw)
            )
        )


def _columns(home: HomeSetup, start: Reading, end: Reading) -> tuple[float, ...]:
    """`HOME_COLUMNS`. The PV delivered is what balances the meter, up to what was available."""
    installation, soc, loss_kw = home.household.installation, math.nan, 0.0
    pv_kw = clip(start.load_kw + end.battery_kw - sum(end.grid_kw), 0.0, start.pv_kw)
    if battery := installation.battery:
        stored_kw = (end.soc - start.soc) * battery.capacity_kwh * HOUR_S / home.household.step_s
        soc, loss_kw = end.soc, end.battery_kw - stored_kw
    unaided_kvar = installation.kvar_per_phase(start.load_kvar, pv_kw, end.battery_kw)
    support_kvar = float(np.abs(np.subtract(end.grid_kvar, unaided_kvar)).sum())
    load_kw = sum(end.grid_kw) + pv_kw - end.battery_kw
    return load_kw, pv_kw, start.pv_kw - pv_kw, end.battery_kw, soc, loss_kw, support_kvar
