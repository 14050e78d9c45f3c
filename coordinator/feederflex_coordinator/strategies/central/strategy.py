"""Central control: a robust schedule for the least cost, and an optimal power flow every step."""

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.costs import typical_price
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.settings import CentralOptions
from feederflex_coordinator.state.outlook import Outlook
from feederflex_coordinator.strategies.central.allocation import ScheduledHour
from feederflex_coordinator.strategies.central.realtime import Allocation
from feederflex_coordinator.strategies.central.scheduler import Scheduler
from feederflex_coordinator.strategies.central.two_stage import Present, TwoStage
from feederflex_physics.arrays import Booleans, Floats
from feederflex_protocols.journal import Journal

_NOTED_KWH = 1e-3


class Central(TwoStage):
    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        super().__init__(feeder, journal, CentralOptions.model_validate(feeder.options))

    def _forget(self) -> None:
        self._scheduler: Scheduler | None = None
        self._hour: ScheduledHour | None = None

    def _schedule(
        self, now_s: float, outlook: Outlook, start_kwh: Floats, available: Booleans
    ) -> None:
        fleet, hours = self._fleet, np.ones(self._options.horizon_hours)
        price = typical_price(outlook.buy_price)
        self._scheduler = self._scheduler or Scheduler(
            self.feeder, self._linear, fleet, self._options, hours, price
        )
        schedule = self._scheduler.solve(outlook, start_kwh, available)
        self.journal.note(now_s, f"schedule.{schedule.outcome}")
        if schedule.curtailed_kwh > _NOTED_KWH:
            self.journal.note(
                now_s, "schedule.curtailment", detail=f"{schedule.curtailed_kwh:.1f} kWh"
            )
        if (outlook.sell_price > outlook.buy_price).any():
            self.journal.note(now_s, "schedule.price-capped", detail="sells at the buying price")
        failed = schedule.outcome is Outcome.FAILED
        self._hour = None if failed else ScheduledHour.first_of(schedule, outlook, fleet, start_kwh)

    def _allocation(self, present: Present) -> Allocation | None:
        if self._hour is None:
            return None
        net_load_kw = present.net_load_kw[self._fleet.battery_homes]
        each_home = self._options.objective == "bills"
        return self._hour.allocate(self._watches, net_load_kw, present.hours, each_home)
