"""The gateway behind a faulty link, on the wall clock."""

import asyncio
import time
from contextlib import closing

from feederflex_coordinator.runtime.gateway import Gateway
from feederflex_protocols.clock import Clock
from feederflex_protocols.codec import decode_downstream, encode
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.impairment import LinkFaults
from feederflex_protocols.links.secure import Client, Server
from feederflex_protocols.messages import Hello, Welcome


async def test_a_link_delays_and_repeats_each_way_though_the_clock_is_set_back():
    ours, theirs, clock = KeyPair.generate(), KeyPair.generate(), Clock(100)
    with (
        closing(Server("tcp://127.0.0.1:*", theirs, print)) as server,
        closing(Client(server.endpoint, theirs.public, ours)) as client,
    ):
        server.allow({"home": ours.public})
        gateway = Gateway(server, clock, 20, print, LinkFaults(0, delay_s=10, duplication=1))

        def answer(hello):
            gateway.send([(hello.household, Welcome(1, 0.0))])
            clock.set(0)

        listening = asyncio.create_task(gateway.listen(answer))
        async with asyncio.timeout(30):
            await client.connected()
            began = time.monotonic()
            await client.send(encode(Hello("home", (0,))))
            answers = [decode_downstream(await client.receive()) for _ in range(4)]
        listening.cancel()
    assert answers == [Welcome(1, 0.0)] * 4
    assert time.monotonic() - began >= 2 * 10 / clock.speed
