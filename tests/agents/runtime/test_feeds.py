"""Services that follow feeds, in this process, with a device that the test plays."""

import time
from contextlib import asynccontextmanager

import pytest

from feederflex.api.configs import read_any_config
from feederflex.api.status import status
from feederflex_agents.device import Measurement
from feederflex_agents.drivers.base import DeviceTable
from feederflex_agents.runtime.main import serve_agent
from feederflex_coordinator.runtime.main import serve_coordinator
from feederflex_physics.errors import InputError
from feederflex_protocols.clock import Clock
from feederflex_protocols.feeds.probing import probe_feeds
from feederflex_protocols.feeds.settings import Feed
from feederflex_protocols.files.private import write_file
from feederflex_sims.deployment.deploy import Address, write_services
from feederflex_sims.scenario.setup import load_setup
from tests.broker import running, until
from tests.ports import HOST, free_port
from tests.sims.deployment.rig import STREET

SPEED, DAY_S = 600, 86_400
SHORT = STREET | {"mode": "distributed", "time.days": 0.1, "pv.homes": "none", "tariff.windows": []}


class Night(DeviceTable):
    """A home with 1 kW of load and an empty battery, at `time_s`."""

    time_s: float
    asked_kw: list[float]

    @asynccontextmanager
    async def attach(self, spec, keys, clock):
        clock.set(self.time_s)
        yield spec, self

    async def read(self, now_s):
        voltage_pu = (1 + now_s % 6000 / 1e6,) * 3
        return Measurement(1.0, 0.0, 0.0, 0.2, voltage_pu, (1.0, 0.0, 0.0), (0.0,) * 3)

    async def write(self, setpoint, in_fallback):
        self.asked_kw.append(setpoint.battery_kw)

    async def open(self):
        pass

    close = release = open


@asynccontextmanager
async def agent(file, time_s):
    device = Night(kind="night", time_s=time_s, asked_kw=[])
    config = read_any_config(file).model_copy(update={"device": device})
    async with running(serve_agent(config, path=file)):
        await until(lambda: device.asked_kw)
        yield device.asked_kw


def deployed(folder, setup):
    return write_services(setup, folder, *(Address(HOST, free_port()) for _ in "ab"), SPEED)


def add(file, text):
    file.write_text(f"{file.read_text()}\n{text}")
    return file


def alarms(file):
    return {each["name"] for each in status(file).get("alarms", ())}


def cheap_at_first(start_s):
    rows = (f"{start_s + 3600 * k},{10 + 20 * k if k < 6 else 500}\n" for k in range(48))
    return "".join(rows).encode()


@pytest.fixture(scope="module")
def setup():
    return load_setup("european-lv", SHORT)


async def test_an_agent_outlives_its_price_file_and_raises_an_alarm(tmp_path, setup):
    """Field fault 23."""
    (tmp_path / "p.csv").write_bytes(b"time,EUR/MWh\n" + cheap_at_first(int(setup.start_s)))
    keys = {"tariff.buy.source": str(tmp_path / "p.csv"), "tariff.published_at": "13:00"}
    priced = load_setup("european-lv", SHORT | keys)
    assert (priced.tariff.published_minute, priced.tariff.recorded_until_s) == (
        780,
        setup.start_s + 2 * DAY_S,
    )
    file = next(iter(deployed(tmp_path / "street", priced).homes.values()))
    async with agent(file, setup.start_s + 14 * DAY_S):
        await until(lambda: "prices.ended" in alarms(file))
        assert status(file)["healthy"]


async def test_relayed_prices_reach_only_the_home_that_asks_and_outlast_its_restart(
    tmp_path, setup
):
    made, start_s = deployed(tmp_path, setup), setup.start_s
    asking, other, *_ = made.homes.values()
    add(asking, "[feeds.buy]\nrelayed = true\nsurcharge = 0.02")
    add(made.coordinator, '[feeds.buy]\nfile = "prices.csv"\nunit = "EUR/MWh"')
    async with (
        running(serve_coordinator(read_any_config(made.coordinator))),
        agent(asking, start_s) as asked_kw,
        agent(other, start_s) as other_kw,
    ):
        await until(lambda: status(asking).get("joined") and status(other).get("joined"))
        await until(lambda: "feed.buy.failed" in alarms(made.coordinator))
        assert max(asked_kw) < 0.01
        write_file(made.coordinator.with_name("prices.csv"), cheap_at_first(start_s))
        await until(lambda: asked_kw[-1] > 0.1)
        assert max(other_kw) < 0.01
        assert "message.invalid" not in status(other)["events"]
    async with agent(asking, start_s + 7 * DAY_S) as asked_kw:
        await until(lambda: asked_kw[-1] > 0.1 and "feed.buy.missing" in alarms(asking))


def test_a_feed_without_its_way_in_is_refused(tmp_path, setup):
    made = deployed(tmp_path, setup)
    with pytest.raises(InputError, match=r"coordinator.toml: feeds.pv.relayed: is for a home"):
        read_any_config(add(made.coordinator, "[feeds.pv]\nrelayed = true"))
    file = add(next(iter(made.homes.values())), '[feeds.pv]\ntopic = "pv"\nunit = "W"')
    with pytest.raises(InputError, match=r"agent.toml: feeds.pv.topic: needs an \[mqtt\] table"):
        read_any_config(file)


def test_an_address_of_the_wrong_type_is_not_quoted(tmp_path, setup):
    file = add(deployed(tmp_path, setup).coordinator, '[feeds.buy]\nurl = ["http://a/?key=hush"]')
    with pytest.raises(InputError, match=r"feeds.buy.url: should be an http [^?]*$"):
        read_any_config(file)


async def test_a_check_tries_each_feed_once(tmp_path):
    hour_s, clock = int(time.time() // 3600 * 3600), Clock()
    clock.set(hour_s + 60)
    (tmp_path / "p.csv").write_text(f"{hour_s},100\n{hour_s + 3600},300\n")
    feeds = {
        "buy": Feed(file=str(tmp_path / "p.csv"), unit="EUR/MWh", surcharge=0.12),
        "sell": Feed(file=str(tmp_path / "gone.csv"), unit="EUR/MWh"),
        "pv": Feed(relayed=True),
    }
    found, (late, relayed) = await probe_feeds(feeds, None, clock)
    assert (found["buy"]["value"], found["buy"]["known_until_s"]) == (0.22, hour_s + 7200)
    assert [name for name, each in found.items() if each["problem"]] == ["sell"]
    assert late.startswith("feed.buy.late")
    assert relayed == "feeds.pv: relayed, so not tried"


async def test_new_files_that_name_a_missing_secret_do_not_end_the_agent(tmp_path, setup):
    file = next(iter(deployed(tmp_path, setup).homes.values()))
    async with agent(file, setup.start_s):
        url = f"http://{HOST}:{free_port()}/"
        add(file, f'[feeds.buy]\nurl = "{url}"\nunit = "p/kWh"\ntoken_file = "a.token"')
        file.write_text(f'modes = ["rule"]\n{file.read_text()}')
        await until(lambda: "deployment.unusable" in alarms(file))
