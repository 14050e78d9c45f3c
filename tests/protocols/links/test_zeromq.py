import asyncio

import msgpack
import pytest
import zmq.asyncio

from feederflex_protocols.links.sockets import QUEUE_MESSAGES
from feederflex_protocols.links.zeromq import AgentLink, CoordinatorLink
from feederflex_protocols.messages import Hello, Welcome
from tests.ports import free_address


@pytest.fixture
def context():
    context = zmq.asyncio.Context()
    yield context
    context.destroy(linger=0)


async def test_agents_that_start_first_all_join(context):
    endpoint, names = f"tcp://{free_address()}", [f"home{k}" for k in range(20)]
    agents = {name: AgentLink(context, endpoint) for name in names}
    for name in names[:10]:
        await agents[name].send(Hello(name, (0,)))
    await asyncio.sleep(0.2)
    coordinator = CoordinatorLink(context, endpoint)
    for name in names[10:]:  # right after the bind
        await agents[name].send(Hello(name, (0,)))
    async with asyncio.timeout(20):
        for _ in names:
            name = (await coordinator.receive()).household
            await coordinator.send(name, Welcome(names.index(name), 0.0))
        assert [(await agents[name].receive()).epoch for name in names] == list(range(20))


async def test_bad_frames_are_counted_and_another_version_is_refused(context):
    coordinator = CoordinatorLink(context)
    assert coordinator.endpoint.startswith("tcp://127.0.0.1:")
    raw = context.socket(zmq.DEALER)
    raw.connect(coordinator.endpoint)
    hello = {"v": 1, "type": "hello", "household": "a", "phases": [0]}
    await raw.send(b"\xc1 garbage")
    await raw.send_multipart([msgpack.packb(hello)] * 2)
    await raw.send(msgpack.packb(hello | {"v": 9}))
    await raw.send(msgpack.packb(hello))
    async with asyncio.timeout(20):
        assert await coordinator.receive() == Hello("a", (0,))
        refusal = msgpack.unpackb(await raw.recv())
    assert (coordinator.rejected, refusal["type"], refusal["reason"]) == (3, "refusal", "version")


async def test_an_agent_without_a_coordinator_never_blocks_and_queues_little(context):
    endpoint = f"tcp://{free_address()}"
    agent = AgentLink(context, endpoint)
    async with asyncio.timeout(20):
        for number in range(1000):
            await agent.send(Hello(str(number), (0,)))
        coordinator = CoordinatorLink(context, endpoint)
        queued = [await coordinator.receive() for _ in range(QUEUE_MESSAGES)]
        await asyncio.sleep(0.1)
        await agent.send(Hello("after", (0,)))
        assert (await coordinator.receive()).household == "after"
    assert queued[-1].household == str(QUEUE_MESSAGES - 1)
