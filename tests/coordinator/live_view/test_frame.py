import dataclasses

import pytest
from msgspec.structs import replace

from feederflex_coordinator.feeder import Registration
from feederflex_coordinator.live_view.frame import HISTORY_STEPS, Painter, RecentEvents
from feederflex_coordinator.live_view.homes import describe_home
from feederflex_coordinator.live_view.street import HEIGHT, WIDTH, read_street
from feederflex_coordinator.runtime.events import Suspects
from feederflex_protocols.files.records import write_data
from feederflex_protocols.journal import Event
from feederflex_protocols.messages import (
    HEAD_METER,
    Command,
    Envelope,
    Hello,
    Reading,
    Report,
    Request,
)
from feederflex_sims.live_view.street import draw_street
from tests.coordinator.live_view.viewing import NAMES, NOW_S, member, moment

ONE, OTHER = NAMES
READING = Reading(1, NOW_S, 1.5, 0.0, 4.0, 0.5, (1.0,), (-2.5,), (0.0,), 0.0)


@pytest.fixture
def feeder(short_street):
    return short_street.feeder


def paint(feeder, *members, **more):
    return Painter(feeder, 1).paint(moment(feeder, *members, **more))


def test_each_state(feeder):
    def state(view, reading=None):
        return describe_home(NOW_S, view, reading, 180).state

    home = member(feeder, ONE)
    assert state(None) == state(home._replace(report=None, heard_s=None)) == "unheard"
    assert state(member(feeder, ONE, silent_s=181)) == "lost"
    assert state(home._replace(report=replace(home.report, bridged=True))) == "bridged"
    assert state(home, replace(READING, fallback=True)) == "fallback"
    assert state(home._replace(command=Command(1, 1, NOW_S, Request(pv_kvar=0.0)))) == "commanded"
    assert state(home._replace(command=Command(1, 1, NOW_S)), READING) == "online"


def test_a_backlog_from_an_outage_is_not_shown_as_the_present(feeder):
    old = replace(READING, time_s=NOW_S - 3600, fallback=True)
    assert describe_home(NOW_S, member(feeder, ONE), READING, 180).pv_kw == 4
    shown = describe_home(NOW_S, member(feeder, ONE), old, 180)
    assert (shown.state, shown.pv_kw) == ("online", None)


def test_commands_and_limits_run_on_the_clock_of_the_home(feeder):
    command = Command(1, 1, NOW_S + 1000, Request(battery_kw=-2, shift_kw=(1, -1, -1e-9)))
    envelope = Envelope(1, 2, NOW_S, 600, ((5, 6),), ((3, 4),), (9,), (1.5,))
    view = member(feeder, ONE, command=command, envelope=envelope, clock_ahead_s=900)
    home = describe_home(NOW_S, view, None, 180)
    assert home.expires_in_s == 100
    assert home.command == (
        "battery -2.00 kW; phase transfer 1.00 / -1.00 / 0.00 kW;"
        " import ≤ 6.00 kW; export ≤ 4.00 kW"
    )
    later = describe_home(NOW_S + 300, view._replace(command=None), None, 180)
    assert later.command == "import ≤ 9.00 kW; export ≤ 1.50 kW"


def test_loading_by_hand(feeder):
    loading = paint(feeder, member(feeder, ONE, kw=2), member(feeder, OTHER, kw=-1)).loading
    phase_v = 1.09 * 400 / 3**0.5
    assert loading.kw == pytest.approx([2, -1, 0], abs=0.03)
    assert loading.current_a == pytest.approx([2000 / phase_v, 1000 / phase_v, 0], abs=0.15)
    assert loading.transformer == pytest.approx(2 / 1.09 / (160 / 3), rel=0.03)
    assert loading.line == pytest.approx(2000 / phase_v / 215, rel=0.03)


def test_a_lost_home_raises_its_own_alarm_and_counts_for_nothing_else(feeder):
    frame = paint(feeder, member(feeder, ONE, 1.2, 70, silent_s=600), member(feeder, OTHER))
    assert frame.alarms == [("alarm", f"{ONE} is lost", "lost")]
    assert frame.history[-1][1:3] == (1, 1)
    assert frame.loading.kw == pytest.approx([0, 0, 0], abs=0.2)


def test_a_home_that_is_not_heard_is_estimated_from_the_register_or_else_unknown(feeder):
    """Field fault 27. The home that is heard shows the sun at half of its peak."""
    register = {ONE: Registration((0,), 8, 1), OTHER: Registration((1,), 12, 2)}
    feeder = dataclasses.replace(feeder, register=register)
    loading = paint(feeder, member(feeder, ONE, kw=-3)).loading
    assert (loading.kw[:2], loading.estimated) == (pytest.approx([-3, 2 - 6], abs=0.15), 1)
    sunless = dataclasses.replace(feeder, register=register | {ONE: Registration((0,), 0, 1)})
    frame = paint(sunless, member(feeder, ONE))
    assert (frame.loading, [alarm.homes for alarm in frame.alarms]) == (None, ["unheard"])


def test_alarms(feeder):
    events = (Event(NOW_S - 999, "curtail.failed", "", ""), Event(NOW_S, "x.relaxed", "", ""))
    members = member(feeder, ONE, 1.2, -80), member(feeder, OTHER, 0.8)
    high, low, transformer, line, solve = paint(feeder, *members, events=events).alarms
    assert (high.text, low.text) == (f"{ONE} is above 1.1 pu", f"{OTHER} is below 0.9 pu")
    assert transformer.text.startswith("The transformer is at 1")
    assert line.text.endswith("of its rating")
    assert solve == ("warning", "A solve could not hold every limit: x.relaxed", "")
    assert paint(feeder, member(feeder, ONE), member(feeder, OTHER)).alarms == []
    impossible = paint(feeder, member(feeder, ONE, kw=5000), member(feeder, OTHER))
    assert impossible.loading is None
    assert "no solution" in impossible.alarms[0].text


def test_history_has_a_point_a_step_is_bounded_and_follows_a_clock_set_back(feeder):
    painter, home = Painter(feeder, 1), member(feeder, ONE)
    for k in range(2 * HISTORY_STEPS + 20):
        history = painter.paint(moment(feeder, home, now_s=NOW_S + 30 * k)).history
    assert [point.time_s for point in history] == [
        NOW_S + 30 + 60 * k for k in range(10, HISTORY_STEPS + 10)
    ]
    assert len(painter.paint(moment(feeder, home)).history) == 1


def test_every_home_has_a_spot_of_its_own_with_or_without_a_drawing(european, tmp_path):
    without = read_street(tmp_path, european.feeder)
    write_data(tmp_path / "street.dat", draw_street(european))
    drawn = read_street(tmp_path, european.feeder)
    assert drawn == draw_street(european)
    assert len(set(drawn.homes)) == len(set(without.homes)) == 55
    assert all(0 <= x <= WIDTH and 0 <= y <= HEIGHT for cable in drawn.cables for x, y in cable)


def test_a_home_without_an_agent_is_no_alarm_and_the_head_meter_counts_it(feeder):
    feeder = dataclasses.replace(
        feeder,
        settings=feeder.settings.model_copy(update={"head_meter": True}),
        register={OTHER: Registration((1,), 0.0, 0.4, participant=False)},
    )
    home, powers = member(feeder, ONE, kw=2.0), ((2.0, 23.0, 0.0), (0.0,) * 3)
    report = Report(HEAD_METER, NOW_S, (1.0,) * 3, *powers, *powers)
    frame = paint(feeder, home, home._replace(hello=Hello(HEAD_METER, (0, 1, 2)), report=report))
    assert ([each.state for each in frame.homes], frame.alarms) == (["online", "no-agent"], [])
    assert frame.loading.kw == [2, 23, 0]
    assert frame.loading.current_a[1] == pytest.approx(100, rel=0.15)
    assert [alarm.text for alarm in paint(feeder, home).alarms] == [
        "The head meter gives no reading"
    ]


def test_the_head_meter_shows_an_overload_that_no_home_accounts_for(feeder):
    """Both homes are heard, and draw nothing. 80 kW at 231 V are 346 A."""
    feeder = dataclasses.replace(
        feeder, settings=feeder.settings.model_copy(update={"head_meter": True})
    )
    homes, powers = [member(feeder, name) for name in NAMES], ((80.0, 0.0, 0.0), (0.0,) * 3)
    report = Report(HEAD_METER, NOW_S, (1.0,) * 3, *powers, *powers)
    meter = homes[0]._replace(hello=Hello(HEAD_METER, (0, 1, 2)), report=report)
    frame = paint(feeder, *homes, meter)
    assert frame.loading.current_a == pytest.approx([346, 0, 0], rel=0.01)
    assert frame.alarms[0].text.startswith("The transformer is at 1")


def test_a_suspicion_stands_until_it_is_withdrawn(feeder):
    suspects, members = Suspects(), [member(feeder, name) for name in NAMES]
    for kind, name, found, on_file in (
        ("wrong-phase", ONE, "b", "a"),
        ("wrong-phase", OTHER, "a", "b"),
        ("wrong-phase", ONE, "c", "a"),
        ("phase-confirmed", OTHER, "b", "b"),
    ):
        detail = f"its meter fits phase {found}, and {on_file} is on file"
        suspects.add(Event(0, f"model.{kind}", name, detail))
    frame = paint(feeder, *members, suspects=suspects.standing)
    assert [home.suspect_phase for home in frame.homes] == ["c", ""]
    assert frame.alarms == [
        ("notice", f"{ONE} is probably on phase c, and a is on file", "suspect")
    ]
    assert frame.overview.status()["suspects"] == {ONE: {"found": "c", "on_file": "a"}}


def test_a_limit_out_of_reach_is_one_alarm_and_one_event(feeder):
    recent, members = RecentEvents(), [member(feeder, name) for name in NAMES]
    recent.add(earlier := Event(NOW_S - 86_400, "limit.unreachable", "", "yesterday"))
    for ago in range(200, -1, -1):
        for kind in ("rebalance.relaxed", "reactive.relaxed", "storage.relaxed"):
            recent.add(Event(NOW_S - 60 * ago, kind, "", ""))
        recent.add(last := Event(NOW_S - 60 * ago, "limit.unreachable", "", f"{ago} min ago"))
    assert recent.latest() == (earlier, last)
    assert paint(feeder, *members, events=recent.latest()).alarms == [
        ("alarm", "The participants cannot hold a limit: 0 min ago", "")
    ]
    assert paint(feeder, *members, events=(earlier,)).alarms == []


GUARDED = Request(pv_export_kw=4.0, voltage_min_pu=0.9, voltage_max_pu=1.1)


@pytest.mark.parametrize(
    ("sent", "voltage_pu", "kw", "shown"),
    [
        (GUARDED, 1.05, -2, ""),
        (GUARDED, 1.05, -3.9, "PV-phase export ≤ 4.00 kW"),
        (GUARDED, 1.101, -2, "guard ≤ 1.100 pu"),
        (GUARDED, 0.89, 5, "guard ≥ 0.900 pu"),
        (Request(export_limit_kw=100), 1, -5, ""),
        (Request(export_limit_kw=0), 1, -5, "export ≤ 0.00 kW"),
        (Request(grid_min_kw=0), 1, 0, "battery holds export ≤ 0.00 kW"),
        (Request(grid_min_kw=-2), 1, 0, "battery holds export ≤ 2.00 kW"),
        (Request(grid_max_kw=3), 1, 0, "battery holds import ≤ 3.00 kW"),
        (Request(grid_max_kw=-1), 1, 0, "battery holds export ≥ 1.00 kW"),
    ],
)
def test_a_standing_limit_commands_only_a_home_that_reaches_it(feeder, sent, voltage_pu, kw, shown):
    frame = paint(feeder, member(feeder, ONE, voltage_pu, kw, command=Command(1, 1, NOW_S, sent)))
    home = frame.homes[0]
    assert (home.state, home.command) == ("commanded" if shown else "online", shown)
    assert frame.overview.status()["members"][ONE]["asked_for_support"] == bool(shown)
    assert shown or home.standing_by
