import asyncio
import time
from contextlib import closing

import pytest

from feederflex_protocols.keys import KeyPair
from feederflex_protocols.secure import Client, Server


@pytest.mark.parametrize("turns", range(5))
async def test_a_listener_survives_a_redial_just_as_a_message_arrives(turns):
    ours, theirs = KeyPair.generate(), KeyPair.generate()
    with (
        closing(Server("tcp://127.0.0.1:*", theirs, print)) as server,
        closing(Client(server.endpoint, theirs.public, ours)) as client,
    ):
        server.allow({"home": ours.public})

        async def call():
            await client.connected()
            await client.send(b"hello")
            assert await server.receive() == [("home", b"hello")]

        async def listen():
            while await client.receive() != b"second":
                pass

        async with asyncio.timeout(30), asyncio.TaskGroup() as tasks:
            tasks.create_task(listen())
            await call()
            server.send("home", b"first")
            time.sleep(0.02)  # noqa: ASYNC251 - the listener must not run meanwhile
            for _ in range(turns):
                await asyncio.sleep(0)
            assert client.redial() is None
            await call()
            server.send("home", b"second")
