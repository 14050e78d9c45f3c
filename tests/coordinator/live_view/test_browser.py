"""Headless Chromium, on a coordinator, a plant and agents that are each a process."""

import shutil
from contextlib import ExitStack

from playwright.sync_api import expect, sync_playwright

from feederflex_coordinator.live_view.access import TOKEN_VARIABLE
from feederflex_coordinator.live_view.board import Board
from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_coordinator.runtime.events import Suspicion
from feederflex_sims.live_view.street import draw_street
from tests.conftest import require
from tests.coordinator.live_view.viewing import (
    NAMES,
    fetch,
    member,
    moment,
    stall,
    street_overrides,
)
from tests.ports import free_address
from tests.sims.deployment.rig import Rig, until

TOKEN = "correct-horse-battery"
expect.set_options(timeout=90_000)


def test_an_operator_watches_a_trial(tmp_path, monkeypatch):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium is not on PATH")
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    address, problems, requests = free_address(), [], []
    with Rig(tmp_path / "rig", 120, street_overrides(tmp_path)) as rig, sync_playwright() as tool:
        rig.start("coordinator", "--dashboard-at", address)
        for name in ("plant", *NAMES):
            rig.start(name)
        browser = tool.chromium.launch(executable_path=chromium)
        page = browser.new_page(http_credentials={"username": "", "password": TOKEN})
        page.on("pageerror", problems.append)
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        rig.until_status("coordinator", present=2)
        page.clock.install()
        page.goto(f"http://{address}/")

        # The page updates by itself.
        expect(page.locator("#tiles strong").first).to_have_text("2 of 2")
        expect(page.locator("#tiles strong").nth(1)).not_to_have_text("unknown")
        expect(page.locator("#clock")).not_to_have_text(page.locator("#clock").text_content())
        expect(page.locator("#pulse")).to_have_text("live")
        expect(page.locator("#homes td:nth-child(8)").first).not_to_have_text("–")

        # A killed agent is lost, in the table, the alarms and the map.
        rig.kill(NAMES[0])
        expect(page.locator("#homes tr:has(td.lost) td:first-child")).to_have_text(NAMES[:1])
        expect(page.locator("#alarms [data-filter=lost]")).to_have_text(f"{NAMES[0]} is lost")
        expect(page.locator("#map circle.lost")).to_have_count(1)

        # Names stay text.
        assert set(page.locator("#homes td:first-child").all_text_contents()) == set(NAMES)
        assert set(NAMES) <= set(page.locator("#events td").all_text_contents())
        page.locator("#map circle.lost").first.click()
        expect(page.locator("#homes td:first-child")).to_have_text(NAMES[:1])
        assert page.locator("#map circle.picked title").text_content().startswith(NAMES[0])
        assert page.locator("main img, main b, main script, td *, li *").count() == 0

        # Control goes on while the browser is frozen, and other clients hang in mid-request.
        debugger = page.context.new_cdp_session(page)
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        with ExitStack() as stack:
            clients = [stack.enter_context(stall(address, b"GET / HT")) for _ in range(10)]
            rounds = rig.status("coordinator")["rounds"]
            until(lambda: rig.status("coordinator")["rounds"] >= rounds + 3)
            assert fetch(address, "/healthz")[0] == 200
            for client in clients:  # the server was still waiting for each
                client.sendall(b"TP/1.1\r\n\r\n")
                assert client.recv(12).endswith(b"401")
        debugger.send("Debugger.disable")

        # Without its coordinator, the page says that it is stale.
        assert rig.stop("coordinator") == 0
        page.clock.fast_forward(6000)
        expect(page.locator("#stale")).to_contain_text("old. The server does not answer")
        expect(page.locator("#stale")).to_be_visible()
        assert TOKEN not in rig.files["coordinator"].with_name("log").read_text()
        assert rig.logged("coordinator", "dashboard.failed") == []
    assert problems == []
    assert all(url.startswith(f"http://{address}/") for url in requests)


def test_a_suspect_is_marked_until_it_is_cleared(short_street):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium is not on PATH")
    feeder, table = short_street.feeder, DashboardTable(listen=free_address())
    members = [member(feeder, name) for name in NAMES]
    with Board(table, feeder, draw_street(short_street), 1) as board, sync_playwright() as tool:
        board.post(moment(feeder, *members, suspects={NAMES[0]: Suspicion("c", "a")}))
        page = tool.chromium.launch(executable_path=chromium).new_page()
        page.goto(table.url)
        expect(page.locator("#map circle.suspect")).to_have_count(1)
        expect(page.locator("td.suspect")).to_have_text("fits c (a on file)")
        page.locator("#alarms .notice").click()
        expect(page.locator("#homes td:first-child")).to_have_text(NAMES[:1])
        assert page.locator("td *, li *").count() == 0
        board.post(moment(feeder, *members))
        expect(page.locator("#map .suspect, td.suspect, #alarms .notice")).to_have_count(0)
