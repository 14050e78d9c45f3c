"""Deployments of the sunny street on the loopback, and their services."""

import json
import shutil
import sqlite3
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from http.client import HTTPConnection
from pathlib import Path

from tests.ports import free_address
from tests.release.run_folders import table
from tests.release.versions import PATIENCE_S

HOMES = {
    "Corner 1": "corner-1",
    "School 1": "school-1",
    "School 2": "school-2",
    "Mill 1": "mill-1",
    "Farm": "farm",
}


@dataclass(frozen=True)
class Deployment:
    """`printed` is what `deploy --json` said."""

    folder: Path
    scenario: Path
    flags: tuple
    printed: dict

    @property
    def coordinator(self):
        return self.folder / "coordinator"

    @property
    def plant(self):
        return self.folder / "plant"

    @property
    def homes(self):
        return [self.folder / "homes" / name for name in HOMES.values()]

    @property
    def farm(self):
        return self.folder / "homes/farm"

    def copy(self, folder):
        return replace(self, folder=shutil.copytree(self.folder, folder))

    def updated_copy(self, version, folder, *more):
        """It has the same keys, addresses and state, and the files that `version` writes."""
        copy = self.copy(folder)
        printed = version.json("deploy", self.scenario, folder, *self.flags, "--force", *more)
        return replace(copy, printed=printed)


def deploy(version, inputs, folder, mode, *flags, speed=200):
    scenario = inputs / "sunny.toml"
    flags += "--mode", mode, "--speed", speed
    flags += "--coordinator", free_address(), "--plant", free_address()
    return Deployment(folder, scenario, flags, version.json("deploy", scenario, folder, *flags))


def until(condition, service):
    """The first true value of `condition()`, while the service runs."""
    deadline = time.monotonic() + PATIENCE_S / 3
    while not (value := condition()):
        assert not service.reply.done(), f"the service has ended: {service.reply.result()}"
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.1)
    return value


@contextmanager
def serving(version, role, *configs, flags=()):
    """A service that has started."""
    with version.running(role, *configs, *flags) as service:
        until(lambda: all(version.status(config)["healthy"] for config in configs), service)
        yield service


@contextmanager
def playing(version, deployment, out):
    """The plant. Afterwards its `summary` is what it printed, and `rows` its households' table."""
    with serving(version, "plant", deployment.plant, flags=("--out", out, "--json")) as plant:
        yield plant
    plant.summary, plant.rows = json.loads(plant.printed), table(out, "households")


def play_on(version, deployment, plant, steps):
    last = version.status(deployment.plant)["step"] + steps
    until(lambda: version.status(deployment.plant)["step"] >= last, plant)


def until_commanded(version, homes, service):
    for home in homes:
        until(lambda home=home: version.status(home)["control"] == "commanded", service)


def query(folder, statement, *values):
    with closing(sqlite3.connect(folder / "state/state.sqlite", timeout=60)) as database, database:
        return database.execute(statement, values).fetchall()


def copy_each_reading(home):
    """Those that it holds and those to come, in a table that no version knows of."""
    query(home, "CREATE TABLE taken AS SELECT * FROM readings")
    copy = "INSERT INTO taken VALUES (new.number, new.reading)"
    query(home, f"CREATE TRIGGER copy AFTER INSERT ON readings BEGIN {copy}; END")


def fetch(address, path):
    """The status, the media type and the text of an answer from the live view."""
    connection = HTTPConnection(address, timeout=PATIENCE_S)
    try:
        connection.request("GET", path)
        answer = connection.getresponse()
        return answer.status, answer.headers.get_content_type(), answer.read().decode()
    finally:
        connection.close()
