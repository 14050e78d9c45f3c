"""The live view at work. Control posts a moment, which costs it one assignment, and moves on.

A thread paints the latest moment, and passes over any that it had no time for. Requests are served
from the last painting, so the number of browsers does not change the work.
"""

import gzip
import json
import logging
import threading
import time
from dataclasses import asdict
from email.message import Message
from functools import cache
from http import HTTPStatus
from importlib.resources import files
from typing import Any, NamedTuple, Self

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder, gzip_accepted

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.live_view.frame import Frame, Moment, Painter
from feederflex_coordinator.live_view.homes import HomeView
from feederflex_coordinator.live_view.metrics import FrameMetrics
from feederflex_coordinator.live_view.server import Answer, WebServer
from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_coordinator.live_view.street import Street
from feederflex_physics.network import PHASES
from feederflex_protocols.service.state_folder import STALE_S

POST_EVERY_S = 0.5
# The painter rests this many times as long as it has worked.
_REST = 9
_ASSETS = {
    "/": ("live_view/assets/live.html", "text/html"),
    "/live.js": ("live_view/assets/live.js", "text/javascript"),
    "/map.js": ("live_view/assets/map.js", "text/javascript"),
    "/charts.js": ("live_view/assets/charts.js", "text/javascript"),
    "/text.js": ("live_view/assets/text.js", "text/javascript"),
    "/live.css": ("live_view/assets/live.css", "text/css"),
    "/page.css": ("live_view/assets/page.css", "text/css"),
}
_STARTING = Answer(b"starting\n", status=HTTPStatus.SERVICE_UNAVAILABLE)
_log = logging.getLogger(__name__)


class _Painting:
    """A frame, encoded at most once in each way that it is asked for."""

    def __init__(self, feeder: Feeder, frame: Frame, posted_s: float, run: str) -> None:
        self.posted_s, self._frame, self._run = posted_s, frame, run
        self._registry = CollectorRegistry()
        taken_s = time.time() - (time.monotonic() - posted_s)
        self._registry.register(FrameMetrics(feeder, frame, taken_s))
        self._encoded: dict[tuple[str, bool], bytes] = {}
        self._lock = threading.Lock()

    def answer(self, path: str, request: Message) -> Answer:
        encode, kind = choose_encoder(request.get("Accept", ""))
        if path != "/metrics":
            encode, kind = (lambda _: self._json()), "application/json"
        zipped = gzip_accepted(request.get("Accept-Encoding", ""))
        with self._lock:
            if (kind, zipped) not in self._encoded:
                body = encode(self._registry)
                self._encoded[kind, zipped] = gzip.compress(body, 1) if zipped else body
        headers = {"Age": str(int(time.monotonic() - self.posted_s))}
        if zipped:
            headers["Content-Encoding"] = "gzip"
        return Answer(self._encoded[kind, zipped], kind, headers=headers)

    def _json(self) -> bytes:
        frame, overview = self._frame, self._frame.overview
        return _json(
            {
                "run": self._run,
                "time_s": overview.time_s,
                "rounds": overview.rounds,
                "last_solve_s": overview.last_solve_s,
                "control": overview.control(),
                "homes": frame.homes,
                "loading": frame.loading and frame.loading._asdict(),
                "alarms": [alarm._asdict() for alarm in frame.alarms],
                "events": frame.events,
                "history": frame.history,
            }
        )


class _Canvas(NamedTuple):
    """All that changes with the street."""

    feeder: Feeder
    painter: Painter
    run: str
    about: Answer


class Board:
    """It listens from when it is made, and serves within a `with`."""

    def __init__(self, table: DashboardTable, feeder: Feeder, street: Street, speed: float) -> None:
        self._speed = speed
        self.show(feeder, street)
        self._posted: tuple[Moment, _Canvas, float] | None = None
        self._painting: _Painting | None = None
        self._news, self._closed = threading.Event(), threading.Event()
        self._server = WebServer(table, self._answer)

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True).start()
        threading.Thread(target=self._paint, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._news.set()
        self._server.shutdown()
        self._server.server_close()

    def show(self, feeder: Feeder, street: Street) -> None:
        """The moments that are posted from now on are of this street."""
        # A page that sees `run` change has outlived its street, and loads itself again.
        run = str(time.time_ns())
        about = Answer(_json(_about(feeder, street, self._speed, run)), "application/json")
        self._canvas = _Canvas(feeder, Painter(feeder, self._speed), run, about)

    def post(self, moment: Moment) -> None:
        self._posted = moment, self._canvas, time.monotonic()
        self._news.set()

    def _paint(self) -> None:
        while self._news.wait() and not self._closed.is_set():
            self._news.clear()
            assert self._posted
            (moment, canvas, posted_s), began_s = self._posted, time.thread_time()
            try:
                frame = canvas.painter.paint(moment)
                self._painting = _Painting(canvas.feeder, frame, posted_s, canvas.run)
            except Exception:  # noqa: BLE001 - the page goes stale, and control goes on
                _log.exception("dashboard.failed")
            if self._closed.wait(_REST * (time.thread_time() - began_s)):
                return

    def _answer(self, path: str, request: Message) -> Answer:
        if path in _ASSETS:
            return _asset(path)
        if path == "/street.json":
            return self._canvas.about
        if path == "/healthz":
            return self._health()
        if path in ("/state.json", "/metrics"):
            return self._painting.answer(path, request) if self._painting else _STARTING
        return Answer(b"not found\n", status=HTTPStatus.NOT_FOUND)

    def _health(self) -> Answer:
        if self._posted is None:
            return _STARTING
        if (age_s := time.monotonic() - self._posted[2]) > STALE_S:
            return _STARTING._replace(body=f"stalled for {age_s:.0f} s\n".encode())
        return Answer(b"ok\n")


def _about(feeder: Feeder, street: Street, speed: float, run: str) -> dict[str, Any]:
    network = feeder.network
    phases = (network.port_phase[ports] for ports in network.ports_of.values())
    return asdict(street) | {
        "run": run,
        "speed": speed,
        "households": network.households,
        "phases": ["".join(PHASES[phase] for phase in own) for own in phases],
        "limits_pu": (feeder.voltage_min_pu, feeder.voltage_max_pu),
        "has_model": feeder.has_model,
        "columns": HomeView._fields,
    }


@cache
def _asset(path: str) -> Answer:
    file, kind = _ASSETS[path]
    return Answer(
        files("feederflex_coordinator").joinpath(file).read_bytes(), f"{kind}; charset=utf-8"
    )


def _json(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":"), allow_nan=False).encode()
