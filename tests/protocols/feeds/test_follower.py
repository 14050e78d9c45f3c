"""Feeds from files, a web server and a broker of the test's own."""

import asyncio
import threading
from contextlib import asynccontextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from feederflex_protocols.clock import Clock
from feederflex_protocols.feeds import fetching, follower
from feederflex_protocols.feeds.follower import FeedFollower
from feederflex_protocols.feeds.settings import Feed
from feederflex_protocols.files.private import write_file
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.service.alarms import Alarms
from tests.broker import Mosquitto, running, until
from tests.ports import HOST

NOON_S = 1_718_020_800


def prices(value, hours=24):
    return "".join(f"{NOON_S + 3600 * k},{value}\n" for k in range(hours))


class Stopped(Clock):
    """Its pauses are short, and its time is what the test says."""

    time_s = NOON_S

    def now_s(self):
        return self.time_s


class Following:
    def __init__(self, broker=None, **keys):
        self.clock, self.alarms, self.changes = Stopped(1e5), Alarms(), []
        feeds = {"buy": Feed(unit="EUR/kWh", **keys)}
        self.follower = FeedFollower(feeds, broker, self.clock, self.alarms, self.changed)

    def changed(self, _, series):
        self.changes.append(series.at(np.array([NOON_S]))[0])

    def said(self):
        return {each.name.removeprefix("feed.buy."): each.text for each in self.alarms.standing()}


@asynccontextmanager
async def following(**keys):
    one = Following(**keys)
    async with running(one.follower.run()):
        yield one


async def test_a_file_is_followed_as_it_comes_breaks_and_runs_out(tmp_path, monkeypatch):
    monkeypatch.setattr(follower, "GRACE_S", 0)
    file = tmp_path / "prices.csv"
    async with following(file=file, scale=2, surcharge=0.1) as one:
        await until(lambda: one.said().keys() == {"failed", "missing"})
        write_file(file, prices(0.1).encode())
        await until(lambda: not one.said())
        write_file(file, prices(0.2).encode() + b"oops,1")
        await until(lambda: "prices.csv: line 25: 'oops'" in one.said().get("failed", ""))
        write_file(file, prices(0.3).encode())
        await until(lambda: not one.said())
        assert one.changes == pytest.approx([0.3, 0.7])
        one.clock.time_s += 19 * 3600
        await until(lambda: "ends at 2024-06-11 12:00 UTC" in one.said().get("late", ""))
        one.clock.time_s += 5 * 3600
        await until(lambda: one.said().keys() == {"missing"})
        assert "the last like day" in one.said()["missing"]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.partition("?")[0]
        if path == "/hang":
            self.server.over.wait()
            return
        allowed = self.headers["Authorization"] == "Bearer hunter2"
        moved = {"/moved": "/prices", "/away": f"http://localhost:{self.server.server_port}/prices"}
        self.send_response(302 if path in moved else 200 if allowed else 401)
        self.send_header("Location", moved.get(path, ""))
        if path == "/short":
            self.send_header("Content-Length", "9999")
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(prices(0.25).encode())
            while path == "/endless":
                self.wfile.write(b" " * 100_000)

    def log_message(self, *_):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    write_file(token := tmp_path / "prices.token", b"hunter2\n", 0o600)
    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.over = threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        base = f"http://{HOST}:{server.server_port}"
        yield lambda path: {"url": f"{base}{path}?key=hunter2", "token_file": token}
        server.over.set()
        server.shutdown()


@pytest.mark.parametrize("path", ["/prices", "/moved"])
async def test_a_url_is_fetched_with_its_token(site, path):
    async with following(**site(path)) as one:
        await until(lambda: one.changes)
    assert (one.changes, one.said()) == ([0.25], {})


@pytest.mark.parametrize(
    ("path", "keys", "cause"),
    [
        ("/prices", {"token_file": None}, "HTTP status 401"),
        ("/away", {}, "it redirects to http://localhost"),
        ("/short", {}, "cut short"),
        ("/endless", {}, "larger than the limit"),
        ("/hang", {}, "no answer within 0.2 s"),
    ],
)
async def test_a_bad_server_is_named_and_no_secret_is(site, monkeypatch, path, keys, cause):
    if path == "/hang":
        monkeypatch.setattr(fetching, "TIMEOUT_S", 0.2)
    async with following(**site(path) | keys) as one:
        said = await until(lambda: one.said().get("failed"))
    assert cause in said
    assert "hunter2" not in said + repr(Feed(**site(path)))
    assert not one.changes


async def test_the_event_loop_runs_on_while_a_server_hangs(site):
    async with following(**site("/hang")) as one:
        await asyncio.sleep(0.1)
        assert "failed" not in one.said()


async def test_a_topic_is_followed_from_its_retained_message_through_a_restart(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with broker.client() as sender:
            await sender.publish("prices", prices(0.1), retain=True, qos=1)
        async with following(broker=Broker(**broker.table), topic="prices") as one:
            await until(lambda: one.changes)
            broker.kill()
            await until(lambda: "feeds.broker" in one.said())
            broker.start()
            async with broker.client() as sender:
                await sender.publish("prices", prices(0.2), retain=True, qos=1)
            await until(lambda: len(one.changes) == 2 and not one.said())
    assert one.changes == [0.1, 0.2]
