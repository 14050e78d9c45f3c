"""The flattest load at the transformer: a schedule every hour, corrected every step."""

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.state.outlook import Outlook
from feederflex_coordinator.strategies.central.realtime import Allocation
from feederflex_coordinator.strategies.central.two_stage import Present, TwoStage
from feederflex_coordinator.strategies.flatten.options import FlattenOptions
from feederflex_coordinator.strategies.flatten.scheduler import FlatSchedule, FlatScheduler
from feederflex_physics.arrays import Booleans, Floats
from feederflex_protocols.journal import Journal


class Flatten(TwoStage):
    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        self._aim = FlattenOptions.model_validate(feeder.options)
        # With this objective, the second stage tracks a power for each battery.
        stages = CentralOptions(objective="bills", horizon_hours=self._aim.horizon_hours)
        super().__init__(feeder, journal, stages)

    def _forget(self) -> None:
        self._scheduler: FlatScheduler | None = None
        self._latest: FlatSchedule | None = None

    def _schedule(
        self, now_s: float, outlook: Outlook, start_kwh: Floats, available: Booleans
    ) -> None:
        self._scheduler = self._scheduler or FlatScheduler(
            self.feeder, self._linear, self._fleet, self._aim
        )
        schedule = self._scheduler.solve(outlook, start_kwh, available)
        self._latest = None if schedule.outcome is Outcome.FAILED else schedule
        detail = f"{schedule.target_kw:z.1f} ± {schedule.band_kw:z.1f} kW" if self._latest else ""
        self.journal.note(now_s, f"schedule.{schedule.outcome}", detail=detail)

    def _allocation(self, present: Present) -> Allocation | None:
        """A home that is silent is taken to draw what was forecast for it."""
        if (schedule := self._latest) is None:
            return None
        load_kw = np.where(present.heard, present.net_load_kw, schedule.net_load_kw[0]).sum()
        power_kw = schedule.share_kw(
            schedule.total_kw(load_kw), present.lowest_kw, present.highest_kw
        )
        return Allocation(present.lowest_kw, present.highest_kw, power_kw, hold_charge=True)
