"""Field fault 14: what waits for an agent that does not read is bounded."""

import asyncio
import sys
from pathlib import Path

import pytest

from feederflex_protocols.codec import MAX_MESSAGE_BYTES

COMMANDS = 2000
QUEUED_AT_EACH_END = 100


def largest_tcp_buffers_bytes():
    limits = (Path(f"/proc/sys/net/ipv4/tcp_{side}mem").read_text() for side in "rw")
    return sum(int(text.split()[-1]) for text in limits)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the kernel's limits")
async def test_a_paused_agent_finds_a_bounded_queue_and_then_fresh_commands(ends):
    """Frames are of the largest size, as the kernel's buffers alone hold 2,000 small ones."""
    in_transit = largest_tcp_buffers_bytes() // MAX_MESSAGE_BYTES + 4  # some are partly copied
    bound = 2 * QUEUED_AT_EACH_END + in_transit
    assert bound < COMMANDS / 2, "the kernel's buffers are too large to show anything"
    server, client = ends
    async with asyncio.timeout(60):
        await client.connected()
        await client.send(b"hello")
        await server.receive()
        for number in range(COMMANDS):
            server.send("home", str(number).encode().ljust(MAX_MESSAGE_BYTES))
            if number % 4 == 0:  # slowly enough for the agent's end to take all that it will
                await asyncio.sleep(0.001)

        async def renew():
            while True:
                server.send("home", b"fresh")
                await asyncio.sleep(0.01)

        renewing, waited = asyncio.create_task(renew()), []
        while (frame := await client.receive()) != b"fresh":
            waited.append(int(frame))
        renewing.cancel()
    assert QUEUED_AT_EACH_END <= len(waited) <= bound
    assert waited == sorted(set(waited))
