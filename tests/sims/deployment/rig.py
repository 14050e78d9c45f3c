"""Deploys a short street, and runs its services as a user would: each a process of its own."""

import json
import socket
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import datetime
from pathlib import Path

from feederflex.api.deploy import deploy
from feederflex.api.status import status
from tests.cli.commands import COMMAND

ROOT = Path(__file__).parents[3]
STEP_S, LIFETIME_S = 60, 180
# Every home has PV and a battery, and at noon the voltage needs their support.
STREET = {
    "feeder.source": str(ROOT / "examples/street"),
    "feeder.source_pu": 1.09,
    "time.day_start": "11:30",
    "pv.homes": "all",
    "pv.peak_kw": 8,
    "pv.inverter_kva": 9,
    "battery.homes": "all",
    "agent.forecast": "persistence",
    "coordinator.command_lifetime_s": LIFETIME_S,
}


def free_addresses():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return {
            role: f"127.0.0.1:{each.getsockname()[1]}"
            for role, each in (("coordinator", a), ("plant", b))
        }


def until(condition, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


class Rig:
    """Services go by `coordinator`, `plant` and the names of the homes."""

    def __init__(self, folder, speed, overrides=None, **options):
        self.folder, self.speed, self.processes = folder, speed, {}
        options = free_addresses() | options
        changes = STREET | (overrides or {})
        made = deploy("european-lv", folder, overrides=changes, speed=speed, **options)
        self.homes = list(made["homes"])
        files = made["homes"] | {role: made[role] for role in ("coordinator", "plant")}
        self.files = {name: Path(file) for name, file in files.items() if file}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            process.kill()
            process.wait()

    def start(self, name, *arguments, before=()):
        file = self.files[name]
        with file.with_name("log").open("ab") as log:
            words = [*before, *COMMAND, file.stem, file, *arguments]
            self.processes[name] = subprocess.Popen(
                words, stdout=subprocess.DEVNULL, stderr=log, cwd=ROOT
            )
        return self.processes[name]

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def stop(self, name):
        self.processes[name].terminate()
        return self.processes[name].wait(60)

    def status(self, name):
        return status(self.files[name])

    def until_status(self, name, **wanted):
        def matches():
            assert self.processes[name].poll() is None, (
                self.files[name].with_name("log").read_text()
            )
            found = self.status(name)
            return (wanted | {"healthy": True}).items() <= found.items() and found

        return until(matches)

    def logged(self, name, event, since=0.0):
        """The real times at which a service logged this. Every line must be JSON."""
        lines = map(json.loads, self.files[name].with_name("log").read_text().split("\n")[:-1])
        times = (datetime.fromisoformat(x["at"]).timestamp() for x in lines if x["event"] == event)
        return [at for at in times if at >= since]

    def query(self, name, sql, *values):
        path = self.files[name].parent / "state/state.sqlite"
        with closing(sqlite3.connect(path, timeout=30)) as database, database:
            return database.execute(sql, values).fetchall()
