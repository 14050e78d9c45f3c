"""Starts the coordinator from its files. As a program, it is a child of `trial --clock wall`."""

import asyncio
import logging
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from threadpoolctl import threadpool_limits

from feederflex_coordinator.live_view.board import Board
from feederflex_coordinator.live_view.service import WatchedLog, keep_posted
from feederflex_coordinator.live_view.settings import chosen_dashboard
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.director import Director
from feederflex_coordinator.runtime.feeder_file import read_deployed
from feederflex_coordinator.runtime.service import CoordinatorService
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_coordinator.runtime.upkeep import keep_up
from feederflex_protocols.service.config import checked_speed, read_config
from feederflex_protocols.service.key_ring import read_allowed, read_keys, watch_allowed
from feederflex_protocols.service.process import die_with
from feederflex_protocols.service.running import run_until_stopped
from feederflex_protocols.service.state_folder import STATE_FILE, holding, publish_status

_log = logging.getLogger(__name__)


def run_coordinator(path: Path, speed: float | None = None, dashboard: bool | str = False) -> None:
    speed, config = checked_speed(speed), read_config(path, CoordinatorConfig)
    config = config.model_copy(update={"dashboard": chosen_dashboard(dashboard, config.dashboard)})
    run_until_stopped(serve_coordinator(config, speed))


async def serve_coordinator(config: CoordinatorConfig, speed: float | None = None) -> None:
    deployed, keys = read_deployed(config), read_keys(config.secret_key)
    allowed, speed = read_allowed(config.allowed), speed or config.speed
    spec, strategy = deployed.record, deployed.make_strategy(deployed.record.mode)
    with holding(config), ExitStack() as stack, threadpool_limits(1):
        board, log_kind = None, TrialLog
        if config.dashboard:
            street, log_kind = deployed.street, WatchedLog
            board = stack.enter_context(Board(config.dashboard, spec.feeder, street, speed))
            _log.info("dashboard.started", extra={"detail": config.dashboard.url})
        log = stack.enter_context(closing(log_kind(config.state / STATE_FILE)))
        service = CoordinatorService(
            spec.feeder,
            strategy,
            log,
            config.listen,
            keys,
            clock=config.make_clock(speed),
            simulated=config.clock == "simulated",
            messages_per_s=config.messages_per_s,
            faults=spec.faults,
        )
        service.alarms.make_current()
        service.allow(allowed)
        director = Director(config, deployed, service, log, speed, board.show if board else None)
        await director.review()  # so that nothing is asked of a street that is paused
        real_step_s = spec.feeder.step_s / speed
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(service.run())
            tasks.create_task(director.run())
            tasks.create_task(service.relay(config).run())
            tasks.create_task(keep_up(service, log, config.keep_days, speed))
            tasks.create_task(watch_allowed(config.allowed, service.allow))
            tasks.create_task(
                publish_status(config, lambda: service.overview().status(), real_step_s)
            )
            if board and isinstance(log, WatchedLog):
                tasks.create_task(keep_posted(board, service, log))


if __name__ == "__main__":
    die_with(int(sys.argv[1]))
    run_coordinator(Path(sys.argv[2]))
