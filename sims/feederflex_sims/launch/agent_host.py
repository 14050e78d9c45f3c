"""A child process that runs one or more agents, each with its own link to the coordinator."""

import asyncio
from collections.abc import Mapping, Sequence

import zmq.asyncio
from msgspec.structs import astuple

from feederflex_agents.device import Measurement
from feederflex_protocols.links.zeromq import AgentLink
from feederflex_protocols.messages import Upstream
from feederflex_sims.launch.agent_group import AgentGroup, TrialAgent
from feederflex_sims.launch.child import MESSAGE_TIMEOUT_S, run_child
from feederflex_sims.launch.pipe import Pipe


async def serve(pipe: Pipe, context: zmq.asyncio.Context) -> None:
    """Answers `observe` and `receive` with the count of messages sent, and `act` in full."""
    specs, endpoint = pipe.receive(tuple[TrialAgent, ...], str | None)
    group = AgentGroup(specs)
    links = {spec.household.name: AgentLink(context, endpoint) for spec in specs if endpoint}
    while True:
        match pipe.receive():
            case "observe", now_s, rows:
                measurements = [Measurement(*row) for row in rows]
                pipe.send(await _send(links, group.observe(now_s, measurements)))
            case "receive", now_s, names:
                async with asyncio.timeout(MESSAGE_TIMEOUT_S):
                    messages = [(name, await links[name].receive()) for name in names]
                pipe.send(await _send(links, group.receive(now_s, messages)))
            case "act", now_s:
                setpoints, in_fallback, events = group.act(now_s)
                pipe.send(list(map(astuple, setpoints)), in_fallback, events)


async def _send(links: Mapping[str, AgentLink], messages: Sequence[Upstream]) -> int:
    for message in messages:
        await links[message.household].send(message)
    return len(messages)


if __name__ == "__main__":
    run_child(serve)
