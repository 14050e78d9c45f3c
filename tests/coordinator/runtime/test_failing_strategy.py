import asyncio
from contextlib import closing, suppress

import pytest

from feederflex_coordinator.runtime.service import CoordinatorService
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.clock import Clock
from feederflex_protocols.journal import Journal
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.messages import Hello, Report, Request
from tests.coordinator.streets import five_homes
from tests.ports import free_address

FAULTS = {
    "raises": lambda _: 1 / 0,
    "gives no map": lambda _: [Request()],
    "gives no request": lambda _: {"Mill 1": 1.5},
    "gives what no message can hold": lambda _: {"Mill 1": Request(battery_kw=object())},
    "spoils its outbox": lambda own: own.outbox.append(("Mill 1", "text")),
}


@pytest.mark.parametrize("fault", FAULTS)
async def test_it_raises_an_alarm_and_the_coordinator_goes_on(tmp_path, fault):
    class Failing(Strategy):
        failing = True

        def decide(self, now_s, members):
            return FAULTS[fault](self) if self.failing else {}

    async def until(condition):
        async with asyncio.timeout(60):
            while not condition(service.overview().alarms):
                assert not running.done(), running.result()
                power = (0.0,), (0.0,)
                service._take(Report("Mill 1", service.now_s(), (1.0,), *power, *power))
                await asyncio.sleep(0.01)

    feeder = five_homes().feeder
    strategy, place = Failing(feeder, Journal()), f"tcp://{free_address()}"
    with closing(TrialLog(tmp_path / "state.sqlite")) as log:
        service = CoordinatorService(
            feeder, strategy, log, place, KeyPair.generate(), clock=Clock(3000)
        )
        service._take(Hello("Mill 1", (0,)))
        running = asyncio.create_task(service.run())
        await until(lambda alarms: [a.name for a in alarms if a.critical] == ["strategy.failed"])
        strategy.failing = False
        await until(lambda alarms: not alarms)
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
