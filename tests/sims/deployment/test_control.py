"""The operator's orders: what they come to, and a running street that follows them."""

import asyncio
import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from typing import ClassVar

import pandas as pd
import pytest

import feederflex
from feederflex import InputError
from feederflex.api.configs import read_any_config
from feederflex_agents.device import Measurement
from feederflex_agents.drivers.equipment import Driver
from feederflex_agents.drivers.registry import DEVICES
from feederflex_agents.runtime.main import serve_agent
from feederflex_coordinator.runtime.main import serve_coordinator
from feederflex_coordinator.runtime.orders import Calendar, Order, Standing
from feederflex_protocols.messages import Limit
from tests.ports import free_port
from tests.sims.deployment.pilots import HOMES, deploy_pilot


@pytest.fixture
def config(tmp_path):
    return deploy_pilot(tmp_path, modes=["rule"])["coordinator"]


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def test_days_change_at_the_streets_midnight_across_a_clock_change():
    calendar = Calendar(first=date(2027, 3, 27), in_turn=("rule", "paused"))
    standing = Standing.after([Order(0, "", mode="local"), Order(0, "", calendar=calendar)])
    for time_utc, mode in {
        "2027-03-26 22:59": "local",
        "2027-03-26 23:00": "rule",
        "2027-03-27 23:00": None,
        "2027-03-28 21:59": None,
        "2027-03-28 22:00": "rule",
    }.items():
        assert standing.direction_at(at(time_utc), "none", "Europe/Berlin").mode == mode


def test_each_limit_has_its_own_end():
    orders = [Order(0, "", export_limit=Limit(1, 100)), Order(0, "", import_limit=Limit(2, 200))]
    in_force = [Standing.after(orders).direction_at(t, "rule", "UTC") for t in (99, 100, 200)]
    assert [(bool(d.export_limit), bool(d.import_limit)) for d in in_force] == [
        *((True, True), (False, True), (False, False))
    ]


def test_orders_add_up_without_a_coordinator(config, tmp_path):
    assert feederflex.control(config)["mode"] == "distributed"
    assert not (tmp_path / "street/coordinator/control.json").exists()
    today = date.fromisoformat(next(iter(feederflex.control(config)["days"])))
    (tmp_path / "days.csv").write_text(f"Date;Mode\n{today + timedelta(2)};rule\n")
    found = feederflex.control(config, calendar=tmp_path / "days.csv", pause=True)
    assert (found["mode"], found["taken_up"]) == ("paused", False)
    assert found["days"][str(today + timedelta(2))] == "rule"
    found = feederflex.control(config, export_limit_kw=0, duration="90m", reason="a fault")
    assert found["export_limit"] == {"kw": 0, "until_s": pytest.approx(time.time() + 5400, abs=300)}
    assert found["orders"][-1]["text"].endswith("UTC (a fault)")
    found = feederflex.control(config, resume=True, mode="none", lift=True)
    assert (found["mode"], found["export_limit"], set(found["days"].values())) == (
        "none",
        None,
        {"none"},
    )


def test_orders_given_at_once_are_all_kept(config):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: feederflex.control(config, pause=True, reason=str(k)), range(8)))
    assert len({each["text"] for each in feederflex.control(config)["orders"]}) == 8


def test_a_bad_order_is_refused_and_changes_nothing(config, tmp_path):
    def days(text):
        (path := tmp_path / f"{len(text)}.csv").write_text(f"date,mode\n{text}")
        return {"calendar": path}

    for named, order in {
        "give one of them": {"pause": True, "resume": True},
        "centrl": {"mode": "centrl"},
        "needs a network model": {"alternate": ["rule", "central"]},
        "needs an island": {"mode": "microgrid"},
        "two modes or more": {"alternate": ["rule"]},
        "a limit needs a time": {"export_limit_kw": 1},
        "up to 31d": {"export_limit_kw": 1, "duration": "32d"},
        "not nan": {"import_limit_kw": float("nan"), "duration": "1h"},
        "not -1": {"import_limit_kw": -1, "duration": "1h"},
        "a pause lasts until resumed": {"pause": True, "duration": "1h"},
        "one line": {"pause": True, "reason": "a\nb"},
        "line 2.*not a date": days("01/02/2199,rule"),
        "listed twice": days("2199-01-01,rule\n2199-01-01,none"),
        "is over": days("2001-01-01,none\n"),
    }.items():
        with pytest.raises(InputError, match=named.replace(".*", "(?s:.*)")):
            feederflex.control(config, **order)
    with pytest.raises(InputError, match="is for `feederflex agent`"):
        feederflex.control(tmp_path / "street/homes/farm", pause=True)
    (tmp_path / "street/coordinator/secret.key").unlink()
    with pytest.raises(InputError, match=r"secret\.key"):
        feederflex.control(config, pause=True)
    assert not (tmp_path / "street/coordinator/control.json").exists()


class Sunny:
    """1 kW of load and 4 kW of PV, with a full battery. It does as it is told."""

    homes: ClassVar[dict] = {}

    def __init__(self, home):
        self.phases, self.pv_kw, self.released = len(home.installation.phases), 4.0, False
        self.homes[home.name] = self

    async def open(self):
        pass

    async def read(self, now_s):
        values = 1 + now_s % 420 / 1e5, (1 - self.pv_kw) / self.phases, 0.0
        return Measurement(1.0, 0.0, 4.0, 1.0, *((each,) * self.phases for each in values))

    async def write(self, setpoint, in_fallback):
        self.pv_kw, self.released = min(4.0, setpoint.pv_limit_kw), False

    async def release(self):
        self.pv_kw, self.released = 4.0, True

    async def close(self):
        pass


class SunnyDriver(Driver):
    supports = ("curtail",)

    def make_device(self, home):
        return Sunny(home)


class Running:
    """The services of a rehearsal, as tasks."""

    def __init__(self, folder):
        self.folder, self.tasks = folder / "street", {}
        self.coordinator = self.folder / "coordinator"

    def start(self, name):
        place = self.coordinator if name == "coordinator" else self.folder / "homes" / name
        if name != "coordinator" and "sunny" not in (file := place / "agent.toml").read_text():
            file.write_text(file.read_text() + '[device]\nkind = "sunny"\n')
        config = read_any_config(place)
        serving = (
            serve_coordinator(config) if name == "coordinator" else serve_agent(config, None, place)
        )
        self.tasks[name] = asyncio.create_task(serving)

    async def stop(self, *names):
        for name in names or list(self.tasks):
            (task := self.tasks.pop(name)).cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task

    def status(self, name="coordinator"):
        place = self.coordinator if name == "coordinator" else self.folder / "homes" / name
        return feederflex.status(place)

    async def until(self, condition):
        async with asyncio.timeout(90):
            while True:
                with contextlib.suppress(KeyError):
                    if condition():
                        return
                for task in self.tasks.values():
                    assert not task.done(), task.result()
                await asyncio.sleep(0.05)

    async def steps(self, count):
        rounds = self.status()["rounds"]
        await self.until(lambda: self.status()["rounds"] >= rounds + count)

    async def order(self, **order):
        return await asyncio.to_thread(feederflex.control, self.coordinator, **order)

    def alarms(self, name="coordinator"):
        return [each["name"] for each in self.status(name)["alarms"]]


@pytest.fixture
async def street(tmp_path, monkeypatch):
    monkeypatch.setattr(DEVICES, "look_up", {"sunny": SunnyDriver}.get)
    address = f"127.0.0.1:{free_port()}"
    deploy_pilot(tmp_path, modes=["rule"], speed=240, coordinator=address)
    farm = tmp_path / "street/homes/farm/agent.toml"
    farm.write_text(farm.read_text().replace(', "rule"', ""))
    running = Running(tmp_path)
    for name in "coordinator", "m-ller", "farm":
        running.start(name)
    try:
        await running.until(lambda: running.status()["present"] == 2)
        yield running
    finally:
        await running.stop()


@pytest.mark.slow
async def test_a_street_follows_its_orders_through_restarts_and_logs_them(street, tmp_path):
    await street.steps(4)
    found = await street.order(mode="rule", export_limit_kw=0.5, duration="30d")
    assert found["cannot_follow"] == {"Farm": "its config does not allow mode rule"}
    await street.until(lambda: [Sunny.homes[n].pv_kw for n in ("Müller", "Farm")] == [1.5, 1.5])
    await street.steps(4)
    assert [street.status(name)["mode"] for name in ("m-ller", "farm")] == ["rule", "distributed"]
    assert "control.not-followed" in street.alarms()

    await street.order(pause=True, lift=True, reason="works")
    await street.until(lambda: Sunny.homes["Müller"].released)
    await street.stop("coordinator", "m-ller")
    Sunny.homes.clear()
    street.start("m-ller")
    await street.until(lambda: Sunny.homes["Müller"].released)
    orders = street.coordinator / "control.json"
    good = orders.read_bytes()
    orders.write_bytes(good[:-9])
    street.start("coordinator")
    await street.until(lambda: "control.unreadable" in street.alarms())
    await street.steps(4)
    assert street.status()["control"]["mode"] == "paused"
    orders.write_bytes(good)
    await street.order(resume=True, mode="distributed")
    await street.until(lambda: not Sunny.homes["Müller"].released)
    await street.steps(4)
    await street.stop()

    summary = feederflex.export(street.folder, tmp_path / "run")
    periods = pd.read_parquet(tmp_path / "run/periods.parquet").query("not assumed")
    assert periods["mode"].tolist() == ["distributed", "rule", "paused", "distributed"]
    assert summary["events"]["control.order"] == 3
    assert summary["conditions"]["rule, limited"]["other_mode_share"] == pytest.approx(0.5, abs=0.2)


@pytest.mark.slow
async def test_homes_come_change_and_go_while_the_others_stay_commanded(street, tmp_path):
    await street.until(lambda: street.status("farm")["control"] == "commanded")
    farm, epoch = Sunny.homes["Farm"], street.status()["epoch"]
    homes = {"Möller": "c,5,,"} | HOMES | {"Müller": "abc,5,20,5"}
    made = await asyncio.to_thread(deploy_pilot, tmp_path, homes)
    street.start(made["places"]["Möller"].name)
    await street.until(lambda: len(street.status()["members"]["Müller"]["voltage_pu"] or ()) == 3)
    await street.until(lambda: street.status()["present"] == 3)

    del homes["Müller"]
    await asyncio.to_thread(deploy_pilot, tmp_path, homes)
    await street.until(lambda: street.status()["members"].keys() == {"Möller", "Farm"})
    await street.until(lambda: street.status("m-ller")["control"] == "local")

    data = street.folder / "homes/farm/home.dat"
    data.write_bytes((made["places"]["Möller"] / "home.dat").read_bytes())
    (street.coordinator / "feeder.dat").write_bytes(b"half a copy")
    await street.until(
        lambda: "deployment.unusable" in set(street.alarms()) & set(street.alarms("farm"))
    )
    await street.until(lambda: street.status("farm")["control"] == "commanded")
    assert (Sunny.homes["Farm"], street.status()["epoch"]) == (farm, epoch)
    assert not [kind for kind in street.status("farm")["events"] if kind.startswith("refused")]


@pytest.mark.slow
async def test_the_coordinator_follows_the_system_clock_when_it_jumps(tmp_path, monkeypatch):
    deploy_pilot(tmp_path, coordinator=f"127.0.0.1:{free_port()}", overrides={"time.step_s": 1})
    street, system_s = Running(tmp_path), time.time
    street.start("coordinator")
    try:
        await street.until(lambda: street.status()["rounds"] >= 0)
        monkeypatch.setattr(time, "time", lambda: system_s() - 7200)
        await street.until(lambda: street.status()["events"]["clock.jumped"] == 1)
        assert street.status()["time_s"] == pytest.approx(time.time(), abs=600)
    finally:
        await street.stop()
