"""Keeps a running coordinator in step with its folder: the street, and the operator's orders.

A file that cannot be used changes nothing, and raises an alarm. If there is no knowing what was
ordered, or the ordered mode cannot run, the street is paused.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.live_view.street import STREET_FILE, Street
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.feeder_file import Deployed, read_deployed
from feederflex_coordinator.runtime.history import Period, note_period
from feederflex_coordinator.runtime.orders import (
    Order,
    Standing,
    decoded_orders,
    encoded_orders,
    read_orders,
)
from feederflex_coordinator.runtime.overview import Overview
from feederflex_coordinator.runtime.service import CoordinatorService
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_coordinator.state.direction import Direction
from feederflex_coordinator.strategies.base import Strategy
from feederflex_physics.errors import InputError
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import HEAD_METER
from feederflex_protocols.service.watching import Watch

_REVIEW_EVERY_S, _JUMP_S = 0.25, 2.0
_log = logging.getLogger(__name__)


class Director:
    """The service starts with the `deployed` mode's strategy. `show` is told of a new street."""

    def __init__(
        self,
        config: CoordinatorConfig,
        deployed: Deployed,
        service: CoordinatorService,
        log: TrialLog,
        speed: float,
        show: Callable[[Feeder, Street], None] | None = None,
    ) -> None:
        self._config, self._deployed, self._service, self._log = config, deployed, service, log
        self._show, self._alarms = show, service.alarms
        self._street = Watch(config.data, config.data.with_name(STREET_FILE))
        self._control = Watch(config.control)
        self._orders: list[Order] = []
        with suppress(InputError):
            self._orders = decoded_orders(log.recall("orders") or b"", config.control)
        self._standing = Standing.after(self._orders)
        self._built: tuple[Deployed, str | None] = deployed, deployed.record.mode
        self._has_failed = False
        self._is_on_system_time = config.clock == "system" and speed == 1 and not config.rehearsal

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_REVIEW_EVERY_S)
            await self.review()

    async def review(self) -> None:
        service = self._service
        if self._street.has_changed():
            self._take_street()
        if self._control.has_changed():
            self._take_orders()
        jumped = self._keep_to_the_system_clock()
        deployed, now_s = self._deployed, service.now_s()
        direction = self._standing.direction_at(now_s, deployed.record.mode, deployed.timezone)
        if jumped or self._built[0] is not deployed or self._built[1] != direction.mode:
            await self._change_strategy(direction.mode)
        if self._has_failed:
            direction = replace(direction, mode=None)
        service.direct(direction, len(self._orders))
        overview = service.overview()
        cannot = overview.cannot_follow
        names = ", ".join(f"{name} ({why})" for name, why in list(cannot.items())[:3])
        more = f", and {len(cannot) - 3} more" if len(cannot) > 3 else ""
        self._alarms.set("control.not-followed", names and f"cannot follow: {names}{more}")
        if service.clock_is_set:
            period = _period(deployed, direction, overview)
            note_period(self._log, service.now_s(), period, deployed.files)

    def _keep_to_the_system_clock(self) -> bool:
        """Whether it has jumped, as when a host with no clock of its own gets the time."""
        off_s = time.time() - self._service.now_s()
        if jumped := self._is_on_system_time and abs(off_s) > _JUMP_S:
            self._service.move_clock(off_s)
            self._service.note("clock.jumped", detail=f"by {off_s:+.0f} s")
        return jumped

    def _take_street(self) -> None:
        try:
            new = read_deployed(self._config)
        except InputError as error:
            self._alarms.raise_("deployment.unusable", f"{error}; the last good files hold")
            return
        self._alarms.clear("deployment.unusable")
        if new.files != self._deployed.files:
            homes = len(new.record.feeder.network.households)
            self._service.note("street.changed", detail=f"it has {homes} homes")
            self._deployed = new

    def _take_orders(self) -> None:
        path = self._config.control
        try:
            if self._orders and not path.exists():
                raise InputError(f"{path}: has gone")
            orders = read_orders(path)
        except InputError as error:
            self._standing.paused |= not self._orders
            outcome = "the last orders hold" if self._orders else "the street is paused"
            self._alarms.raise_("control.unreadable", f"{error}; {outcome}", critical=True)
            return
        self._alarms.clear("control.unreadable")
        logged = set(map(repr, self._orders))
        for order in (each for each in orders if repr(each) not in logged):
            self._service.note("control.order", detail=order.worded())
        self._orders, self._standing = orders, Standing.after(orders)
        self._log.keep("orders", encoded_orders(orders))

    async def _change_strategy(self, mode: str | None) -> None:
        deployed, fault = self._deployed, ""
        try:
            strategy = await asyncio.to_thread(deployed.make_strategy, mode)
        except Exception as error:  # noqa: BLE001 - a user's mode may raise anything
            _log.exception("strategy.traceback")
            strategy, fault = Strategy(deployed.record.feeder, Journal()), str(error) or repr(error)
        text = fault and f"mode {mode} cannot run, so the street is paused: {fault}"
        self._alarms.set("control.mode-failed", text, critical=True)
        self._service.change(deployed.record.feeder, strategy)
        if self._show and deployed is not self._built[0]:
            self._show(deployed.record.feeder, deployed.street)
        self._built, self._has_failed = (deployed, mode), bool(fault)


def _period(deployed: Deployed, direction: Direction, overview: Overview) -> Period:
    hellos = [overview.members[n].hello for n in sorted(overview.members) if n != HEAD_METER]
    exports, imports = direction.export_limit, direction.import_limit
    return Period(
        deployed.files.digest,
        direction.mode,
        exports.kw if exports else None,
        imports.kw if imports else None,
        other_mode=tuple(each.household for each in hellos if direction.is_declined_by(each)),
        shadow=tuple(each.household for each in hellos if each.shadow),
        only_shadow=bool(hellos) and all(each.shadow for each in hellos),
    )
