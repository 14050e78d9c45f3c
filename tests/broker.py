"""A mosquitto of the test's own, on the loopback, and a client with which the test takes part."""

import asyncio
import getpass
import os
import shutil
import socket
import subprocess
import time
from contextlib import asynccontextmanager

from feederflex_protocols.links.broker import Broker
from feederflex_protocols.links.mqtt import Session
from tests.conftest import require
from tests.ports import HOST, free_port


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    require(found, f"{name} is not installed")
    return found


class Mosquitto:
    """It keeps nothing when it is stopped. `lines` go into its config."""

    def __init__(self, folder, *lines):
        self.port, self._config = free_port(), folder / "mosquitto.conf"
        access = lines or ("allow_anonymous true",)
        own = f"listener {self.port} {HOST}", f"user {getpass.getuser()}", "set_tcp_nodelay true"
        self._config.write_text("\n".join([*own, *access, ""]))
        self.table = {"host": HOST, "port": self.port}
        self.toml = f'[mqtt]\nhost = "{HOST}"\nport = {self.port}\n'

    def __enter__(self):
        words = program("mosquitto"), "-c", self._config
        self._process = subprocess.Popen(words, stderr=subprocess.DEVNULL)
        while True:
            assert self._process.poll() is None, "mosquitto did not start"
            with socket.socket() as probe:
                if not probe.connect_ex((HOST, self.port)):
                    return self
            time.sleep(0.01)

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    start, kill = __enter__, __exit__

    @asynccontextmanager
    async def client(self, *topics):
        """A session whose `heard` lists what has arrived."""
        heard = []
        session = Session(Broker(**self.table), topics, heard.append)
        session.heard = heard
        async with running(session.run()):
            await asyncio.wait_for(session.connected.wait(), 30)
            yield session


@asynccontextmanager
async def running(*work):
    """In the background. If it fails, so does the test."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(each) for each in work]
        yield
        for task in tasks:
            task.cancel()


async def until(condition, timeout_s=30, pause_s=0.005):
    async with asyncio.timeout(timeout_s):
        while not (found := condition()):  # noqa: ASYNC110 - it watches other tasks and processes
            await asyncio.sleep(pause_s)
    return found
