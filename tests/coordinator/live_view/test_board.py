"""The server, over real sockets."""

import base64
import gzip
import json
import logging
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest

from feederflex import InputError, RunError
from feederflex.api.configs import read_any_config
from feederflex_coordinator.live_view import board as board_module
from feederflex_coordinator.live_view import server
from feederflex_coordinator.live_view.access import TOKEN_VARIABLE, Access
from feederflex_coordinator.live_view.board import Board
from feederflex_coordinator.live_view.frame import Painter
from feederflex_coordinator.live_view.settings import DashboardTable, chosen_dashboard
from feederflex_sims.live_view.street import draw_street
from tests.coordinator.live_view.viewing import NAMES, fetch, member, metrics, moment, stall
from tests.ports import free_address
from tests.sims.deployment.rig import until

TOKEN = "correct-horse-battery"


@pytest.fixture
def serving(short_street):
    feeder = short_street.feeder
    members = member(feeder, NAMES[0], silent_s=600), member(feeder, NAMES[1], 1.05, 3)

    @contextmanager
    def serve(address=None, post=True, **street):
        table = DashboardTable(listen=address or free_address())
        with Board(table, feeder, replace(draw_street(short_street), **street), 1) as board:
            if post:
                board.post(moment(feeder, *members))
                until(lambda: board._painting)
            yield table.listen, board

    return serve


def test_metrics(serving):
    with serving() as (address, _):
        found = metrics(address)
        _, zipped, _ = fetch(address, "/metrics", **{"Accept-Encoding": "gzip"})
        assert gzip.decompress(zipped) == fetch(address, "/metrics")[1]
    assert found["feederflex_rounds_total",] == 7
    assert found["feederflex_events_total", "member.joined"] == 2
    assert [found["feederflex_home_up", name] for name in NAMES] == [0, 1]
    assert found["feederflex_home_silent_seconds", NAMES[0]] == 600
    assert found["feederflex_homes", "lost"] == found["feederflex_alarms", "alarm"] == 1
    assert found["feederflex_head_power_watts", "b"] == pytest.approx(3000, rel=0.02)
    assert (found["feederflex_loading_estimated_homes",], found["feederflex_head_metered",]) == (
        len(NAMES) - 1,
        0,
    )
    voltages = {key[1:]: value for key, value in found.items() if "home_voltage" in key[0]}
    assert voltages == {(NAMES[1], "b"): 1.05}


def test_health_follows_the_control_loop(serving, short_street, monkeypatch):
    with serving(post=False) as (address, board):
        assert fetch(address, "/healthz")[:2] == (503, b"starting\n")
        board.post(moment(short_street.feeder))
        assert fetch(address, "/healthz")[:2] == (200, b"ok\n")
        monkeypatch.setattr(board_module, "STALE_S", 0)
        status, body, _ = fetch(address, "/healthz")
        assert (status, body[:7]) == (503, b"stalled")


def test_it_is_read_only_and_answers_only_to_the_loopbacks_names(serving):
    with serving() as (address, _):
        for host in ("localhost:80", "LOCALHOST", "[::1]:7780", "127.0.0.1"):
            assert fetch(address, "/state.json", Host=host)[0] == 200
        for host in ("street.example", "127.0.0.1.example:80", "localhost.example", ""):
            assert fetch(address, "/state.json", Host=host)[0] == 403
        assert fetch(address, "/", "POST")[0] == 501
        assert fetch(address, "/../board.py")[0] == 404
        assert fetch(address, "/", "HEAD")[:2] == (200, b"")
        assert "default-src 'none'" in fetch(address, "/")[2]["Content-Security-Policy"]
        with pytest.raises(RunError, match=f"cannot listen on {address}"), serving(address):
            pass


def test_a_token_guards_all_but_the_health_check(serving, monkeypatch, caplog, capfd):
    def basic(text):
        return f"Basic {base64.b64encode(text.encode()).decode()}"

    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    with serving() as (address, _):
        for path in ("/", "/street.json", "/state.json", "/metrics", f"/?token={TOKEN}"):
            assert fetch(address, path)[0] == 401
        for wrong in (f"Bearer {TOKEN}x", "Bearer ", "Bearer é", "Basic a", basic(TOKEN), TOKEN):
            assert fetch(address, "/metrics", Authorization=wrong)[0] == 401
        for right in (f"Bearer {TOKEN}", basic(f"anyone:{TOKEN}")):
            assert fetch(address, "/metrics", Authorization=right, Host="street.example")[0] == 200
        assert fetch(address, "/healthz")[0] == 200
    assert TOKEN not in caplog.text + "".join(capfd.readouterr())


@pytest.mark.parametrize("listen", ["0.0.0.0:7780", "[::]:7780", "192.0.2.1:80"])
def test_beyond_the_loopback_it_needs_a_good_token(listen, tmp_path):
    with pytest.raises(InputError, match="needs a token"):
        Access(DashboardTable(listen=listen))
    table = DashboardTable(listen=listen, token_file=tmp_path / "token")
    table.token_file.write_text("hunter2\n")
    table.token_file.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        Access(table)
    table.token_file.chmod(0o600)
    with pytest.raises(InputError, match="16 to 1,000") as refusal:
        Access(table)
    assert "hunter2" not in str(refusal.value)
    table.token_file.write_text(f"{TOKEN}\n")
    assert Access(table).admits(f"Bearer {TOKEN}")


@pytest.mark.parametrize("listen", ["7780", "localhost:80", "127.0.0.1:0", "1.2.3:80", "::1:80"])
def test_a_bad_address(listen):
    with pytest.raises(InputError, match="not an IP address and a port"):
        chosen_dashboard(listen)


def test_the_table_turns_it_on_and_the_option_moves_it(tmp_path):
    text = 'format = 1\nrole = "coordinator"\n[dashboard]\ntoken_file = "token"\n'
    (tmp_path / "coordinator.toml").write_text(text)
    table = read_any_config(tmp_path).dashboard
    assert chosen_dashboard(False) is None
    assert chosen_dashboard(False, table).url == "http://127.0.0.1:7780/"
    moved = chosen_dashboard("[::1]:80", table)
    assert (moved.listen, moved.token_file) == ("[::1]:80", tmp_path / "token")


def test_stalled_clients_give_way_to_new_ones(serving, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 4)
    # More than the system's buffers hold, so that the server's writes really block.
    with serving(caption="x" * 10_000_000) as (address, _), ExitStack() as clients:
        oldest = clients.enter_context(stall(address, b""))
        for _ in range(6):
            request = b"GET /street.json HTTP/1.1\r\nHost: localhost\r\n\r\n"
            assert clients.enter_context(stall(address, request)).recv(4) == b"HTTP"
        assert json.loads(fetch(address, "/state.json")[1])["rounds"] == 7
        assert oldest.recv(1) == b""


def test_posting_never_waits_for_the_painter(serving, short_street, monkeypatch):
    feeder, painted, release, paint = short_street.feeder, [], threading.Event(), Painter.paint

    def stuck(painter, posted):
        painted.append(posted.overview.time_s)
        release.wait(60)
        return paint(painter, posted)

    monkeypatch.setattr(Painter, "paint", stuck)
    with serving(post=False) as (address, board):
        for now_s in range(100):
            board.post(moment(feeder, now_s=now_s))
            until(lambda: painted)
        assert fetch(address, "/state.json")[0] == 503
        release.set()
        until(lambda: painted == [0, 99])
