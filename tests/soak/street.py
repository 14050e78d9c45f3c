"""A real street on a rehearsal's clock, each service a process, and all that is done to it."""

import contextlib
import json
import os
import random
import subprocess
import time
import tomllib
from collections import defaultdict
from pathlib import Path

import psutil

import feederflex
from feederflex_agents.runtime.store import AgentStore
from feederflex_coordinator.runtime.trial_log import TrialLog
from tests.cli.commands import COMMAND
from tests.ports import free_address
from tests.release.versions import write_metadata
from tests.sims.deployment.rig import ROOT
from tests.soak.made_up_home import CAPACITY_KWH, DAY_S, EFFICIENCY, POWER_KW, PV_KW, SOC_MIN

STEP_S, PATIENCE_S = 3600, 300
MODES = "distributed", "rule", "local", "central", "envelope", "negotiated"
SCENARIO = f"""\
mode = "distributed"
time = {{ timezone = "Europe/Berlin", step_s = {STEP_S} }}
feeder.source = {json.dumps(str(ROOT / "examples/street"))}
pv = {{ homes = "all", peak_kw = {PV_KW}, inverter_kva = {PV_KW} }}

[battery]
homes = "all"
capacity_kwh = {CAPACITY_KWH}
power_kw = {POWER_KW}
efficiency = {EFFICIENCY}
soc_min = {SOC_MIN}
"""
AGENT = '[device]\nkind = "made-up"\nfolder = "."\n\n[feeds.buy]\nrelayed = true\n'
FEED = '\n[feeds.buy]\nfile = "prices.csv"\nunit = "EUR/kWh"\n'


class Street:
    """Services go by `coordinator` and the homes' names. `memory` is by name, and then by day."""

    def __init__(self, folder, start, speed, keep_days, seed):
        self.folder, self.random, self._keep_days = folder, random.Random(seed), keep_days
        self._options = {"coordinator": free_address(), "modes": MODES, "start": start}
        self._speed, self.places, self.processes = speed, {}, {}
        self.memory, self.disk = defaultdict(dict), defaultdict(int)
        self.alarms, self._priced_day, self._looked = set(), None, 0.0
        (folder / "pilot.toml").write_text(SCENARIO)
        entry = "[feederflex.devices]\nmade-up = tests.soak.made_up_home\n"
        write_metadata(folder, "made_up", "1", entry)
        paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
        self._environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}

    def close(self):
        for process in self.processes.values():
            process.kill()
            process.wait()

    def deploy(self, homes):
        made = feederflex.deploy(
            self.folder / "pilot.toml",
            self.folder / "street",
            overrides={"participants.homes": list(homes)},
            real=True,
            force=True,
            speed=self._speed,
            **self._options,
        )
        for name, file in {"coordinator": made["coordinator"], **made["homes"]}.items():
            if name not in self.places:
                self.places[name] = Path(file).parent
                self._prepare(name, Path(file))
        self._origin = tomllib.loads(Path(made["coordinator"]).read_text())["rehearsal"]

    def _prepare(self, name, file):
        """A trigger lists every reading that is ever stored, in a table that no service knows."""
        state, text = file.parent / "state/state.sqlite", file.read_text()
        if name == "coordinator":
            file.write_text(f"keep_days = {self._keep_days}\n{text}{FEED}")
            database, columns = TrialLog(state), ("household", "number", "time_s")
        else:
            file.write_text(text + AGENT)
            database, columns = AgentStore(state, 1), ("number",)
        copy = f"INSERT INTO ever VALUES ({', '.join(f'new.{each}' for each in columns)})"
        with contextlib.closing(database):
            database.sql.execute(f"CREATE TABLE ever ({', '.join(columns)})")
            database.sql.execute(f"CREATE TRIGGER copy AFTER INSERT ON readings BEGIN {copy}; END")

    def now_s(self):
        return self._origin["shown_s"] + (time.time() - self._origin["real_s"]) * self._speed

    def day(self):
        return (self.now_s() - self._origin["shown_s"]) / DAY_S

    def start(self, name):
        role = "coordinator" if name == "coordinator" else "agent"
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                [*COMMAND, role, self.places[name]], stderr=log, cwd=ROOT, env=self._environment
            )

    def kill(self, name):
        self.require_running(name)
        self.processes[name].kill()
        self.processes.pop(name).wait()

    def stop(self, name):
        self.until(lambda: self.works(name))
        self.processes[name].terminate()
        assert self.processes.pop(name).wait(PATIENCE_S) == 0, self.log(name)[-3000:]

    def require_running(self, name):
        assert self.processes[name].poll() is None, f"{name} has exited: {self.log(name)[-3000:]}"

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def status(self, name):
        """Empty until its present process has written one."""
        found = feederflex.status(self.places[name])
        return found if found.get("pid") == self.processes[name].pid else {}

    def works(self, name):
        found = self.status(name)
        return found.get("rounds", 0) > 1 or found.get("joined")

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, {name: self.status(name) for name in self.processes}
            self.tend()

    def tend(self):
        time.sleep(0.1)
        for name in self.processes:
            self.require_running(name)
        self._publish_prices()
        if time.monotonic() - self._looked > 1:
            self._looked = time.monotonic()
            self._measure()

    def _publish_prices(self):
        """Each day, up to the end of the next. On two days in five, they fail."""
        day, file = int(self.now_s() // DAY_S), self.places["coordinator"] / "prices.csv"
        if day == self._priced_day:
            return
        self._priced_day, luck = day, random.Random(day)
        times_s = range(day * DAY_S, (day + 2) * DAY_S, 3600)
        rows = "".join(f"{each},{luck.uniform(-0.05, 0.5):.3f}\n" for each in times_s)
        if text := luck.choice([f"time,value\n{rows}"] * 3 + ["<h1>Bad gateway</h1>", ""]):
            (draft := file.with_suffix(".draft")).write_text(text)
            draft.replace(file)
        else:
            file.unlink(missing_ok=True)

    def _measure(self):
        for name, process in self.processes.items():
            self.memory[name][self.day()] = psutil.Process(process.pid).memory_info().rss
            self.alarms |= {each["name"] for each in self.status(name).get("alarms", ())}
            with contextlib.suppress(FileNotFoundError):
                size = sum(each.stat().st_size for each in (self.places[name] / "state").iterdir())
                self.disk[name] = max(self.disk[name], size)
