"""A child process that runs the coordinator."""

import asyncio

import zmq.asyncio

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.site import Site
from feederflex_protocols.links.zeromq import CoordinatorLink
from feederflex_sims.fault_injection.faulty import ControlFaults
from feederflex_sims.launch.child import MESSAGE_TIMEOUT_S, run_child
from feederflex_sims.launch.coordinator_runner import open_runner
from feederflex_sims.launch.pipe import Pipe


async def serve(pipe: Pipe, context: zmq.asyncio.Context) -> None:
    """Told how many messages are under way, it answers with who was sent one, and its events.

    Told nothing, it answers with its members.
    """
    link = CoordinatorLink(context)
    pipe.send(link.endpoint)
    runner = open_runner(*pipe.receive(Feeder | Site, str, ControlFaults | None))
    while True:
        if not (order := pipe.receive()):
            pipe.send(dict(runner.members()))
            continue
        now_s, expected, decide = order
        async with asyncio.timeout(MESSAGE_TIMEOUT_S):
            messages = [await link.receive() for _ in range(expected)]
        answers = runner.exchange(now_s, runner.in_order(messages), decide)
        for name, answer in answers:
            await link.send(name, answer)
        pipe.send([name for name, _ in answers], runner.journal.take(), runner.traffic())


if __name__ == "__main__":
    run_child(serve)
