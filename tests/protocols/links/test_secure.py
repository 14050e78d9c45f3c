"""What the links take for granted of ZeroMQ, tried on real sockets."""

import asyncio
import os
import socket
import subprocess
import sys
import time
from contextlib import closing

import pytest
import zmq

from feederflex_protocols.codec import MAX_MESSAGE_BYTES
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.secure import Client, Server

MANY_CLIENTS = """
import resource
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.links.secure import Client, Server
from feederflex_protocols.service.running import run_loop

async def main():
    keys = KeyPair.generate()
    server = Server("tcp://127.0.0.1:*", keys, print)
    server.allow({"home": keys.public})
    clients = [Client(server.endpoint, keys.public, keys) for _ in range(400)]
    for client in clients:
        await client.connected()
    for end in *clients, server:
        end.close()

resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
run_loop(main())
"""


async def call(server, client, data=b"hello"):
    async with asyncio.timeout(30):
        await client.connected()
        await client.send(data)
        assert await server.receive() == [("home", data)]


@pytest.mark.parametrize("turns", range(5))
async def test_a_listener_survives_a_redial_just_as_a_message_arrives(ends, turns):
    server, client = ends

    async def listen():
        while await client.receive() != b"second":
            pass

    async with asyncio.timeout(30), asyncio.TaskGroup() as tasks:
        tasks.create_task(listen())
        await call(server, client)
        server.send("home", b"first")
        time.sleep(0.02)  # noqa: ASYNC251 - the listener must not run meanwhile
        for _ in range(turns):
            await asyncio.sleep(0)
        assert client.redial() is None
        await call(server, client)
        server.send("home", b"second")


async def test_the_largest_message_passes_and_one_byte_more_does_not(ends):
    """ZeroMQ applies its limit to the encrypted frame."""
    server, client = ends
    await call(server, client, bytes(MAX_MESSAGE_BYTES))
    await client.send(bytes(MAX_MESSAGE_BYTES + 1))
    async with asyncio.timeout(30):
        arrival = asyncio.ensure_future(server.receive())
        while not (await asyncio.wait([arrival], timeout=0.05))[0]:
            await client.send(b"next")
    assert arrival.result()[0] == ("home", b"next")


async def test_a_message_of_two_frames_is_not_taken_for_one(ends):
    server, client = ends
    await call(server, client)
    await server._socket.send_multipart([server._routes["home"][0], b"ha", b"lves"])
    assert await asyncio.wait_for(client.receive(), 30) == b""


async def test_a_closed_server_drops_what_was_still_to_be_sent(ends):
    """As when a delayed message falls due while a coordinator stops."""
    server, client = ends
    await call(server, client)
    sent = server.messages["home"]
    server.close()
    server.send("home", b"late")
    assert server.messages["home"] == sent


@pytest.mark.skipif(sys.platform != "linux", reason="reads an option of Linux")
async def test_a_connection_with_data_under_way_also_times_out(ends):
    """Keep-alive probes only an idle connection. Otherwise TCP repeats for a quarter of an hour."""
    server, client = ends
    await client.connected()
    await client.send(b"hello")
    _, frame = await asyncio.wait_for(server._socket.recv_multipart(copy=False), 30)
    with socket.socket(fileno=os.dup(frame.get(zmq.SRCFD))) as connection:
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 120_000


@pytest.mark.parametrize("wrong", ["client", "server"])
async def test_a_client_tells_whose_key_is_wrong(wrong):
    ours, theirs, other = (KeyPair.generate() for _ in range(3))
    keys = (theirs.public, other) if wrong == "client" else (other.public, ours)
    with (
        closing(Server("tcp://127.0.0.1:*", theirs, lambda *_: None)) as server,
        closing(Client(server.endpoint, *keys)) as client,
    ):
        server.allow({"home": ours.public})
        async with asyncio.timeout(30):
            while not (cause := client.redial()):  # noqa: ASYNC110 - ZeroMQ works in a thread
                await asyncio.sleep(0.1)
    assert cause.endswith(f"key {other.public}" + "?" * (wrong == "server"))


async def test_it_works_over_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    keys = KeyPair.generate()
    with (
        closing(Server("tcp://[::1]:*", keys, print)) as server,
        closing(Client(server.endpoint, keys.public, keys)) as client,
    ):
        server.allow({"home": keys.public})
        await call(server, client)


@pytest.mark.skipif(sys.platform == "win32", reason="sets a POSIX limit")
def test_a_service_outgrows_the_default_limits_on_sockets_and_files():
    """ZeroMQ starts with 1,023 sockets, of which a client takes three, and macOS with 256 files."""
    subprocess.run([sys.executable, "-c", MANY_CLIENTS], check=True, timeout=120)
