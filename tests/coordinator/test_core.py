import pytest
from msgspec.structs import replace

from feederflex_coordinator.core import CoordinatorCore
from feederflex_coordinator.state.members import are_late
from feederflex_coordinator.state.roster import roster_of
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import (
    BatterySheet,
    CellSheet,
    Equipment,
    Forecast,
    Hello,
    Proposal,
    Refusal,
    Report,
    Request,
    State,
    Welcome,
)

HELLO = Hello("LOAD1", (0,))


def report(time_s, sequence=0):
    return Report("LOAD1", time_s, (1.0,), (0.0,), (0.0,), (0.0,), (0.0,), sequence=sequence)


class Asks(Strategy):
    request = Request()

    def decide(self, now_s, members):
        self.present = list(members)
        return dict.fromkeys(members, self.request)


@pytest.fixture
def parts(european):
    journal = Journal()
    strategy = Asks(european.feeder, journal)
    return (
        CoordinatorCore(roster_of(european.feeder), strategy, journal, epoch=7),
        strategy,
        journal,
    )


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (Hello("nobody", (0,)), "unknown-household"),
        (Hello("LOAD1", (1,)), "wrong-phases"),
        (Hello("LOAD1", (0,), (2,)), "wrong-phases"),
        (report(0), "not-joined"),
    ],
)
def test_refusals(parts, message, reason):
    ((name, answer),) = parts[0].receive(0, message)
    assert (name, type(answer), answer.reason) == (message.household, Refusal, reason)


def test_a_command_goes_out_when_it_changes_was_lost_or_is_half_spent(parts):
    core, strategy, _ = parts
    assert core.receive(0, HELLO) == [("LOAD1", Welcome(7, 0))]
    cycles = [
        # time, sequence that the home has, request, sequence sent
        (0, 0, Request(), [1]),
        (60, 1, Request(), []),
        (120, 1, Request(pv_kvar=1.0), [2]),
        (180, 1, Request(pv_kvar=1.0), [3]),
        (240, 3, Request(pv_kvar=1.0), []),
        (360, 3, Request(pv_kvar=1.0), [4]),
    ]
    for now_s, has, strategy.request, sent in cycles:
        core.receive(now_s, report(now_s, has))
        assert [command.sequence for _, command in core.decide(now_s)] == sent


def test_expiry_is_on_the_clock_of_the_home(parts):
    core = parts[0]
    core.receive(1000, HELLO)
    core.receive(1000, report(5000))
    ((_, command),) = core.decide(1010)
    assert (command.epoch, command.expires_s) == (7, 5000 + 10 + 300)


def test_a_silent_home_is_left_out_and_bad_reports_do_not_count_as_heard(parts):
    core, strategy, journal = parts
    core.receive(0, HELLO)
    core.receive(0, report(100))
    core.receive(200, report(100))
    core.receive(200, replace(report(200), next_kw=(1.0, 2.0)))
    core.decide(299)
    assert strategy.present == ["LOAD1"]
    assert core.decide(300) == strategy.present == []
    assert [event.kind for event in journal.take()] == ["report.stale", "report.wrong-phases"]


def test_powers_beyond_the_cables_are_set_aside_in_every_kind_of_message(parts):
    core, _, journal = parts
    core.receive(0, HELLO)
    huge, one = (5e4,), (1.0,)
    core.receive(0, replace(report(0), state=State(5e4, 0.0, 0.5, 0.0)))
    core.receive(0, Forecast("LOAD1", 0, 3600, huge, one, one, one, one, one))
    core.receive(0, Proposal("LOAD1", 0, 3600, 3600, (huge,)))
    assert core.members["LOAD1"].report is core.members["LOAD1"].forecast is None
    kinds = [event.kind for event in journal.take()]
    assert kinds == ["report.implausible", "forecast.implausible", "proposal.implausible"]


def test_a_battery_that_cannot_exist_is_refused_at_the_door(parts):
    sheet = BatterySheet(10, 5, 0.95, 0, 1, cells=CellSheet(48, 10, 1, 1))
    ((_, answer),) = parts[0].receive(0, replace(HELLO, equipment=Equipment((0,), 0, sheet)))
    assert (answer.reason, parts[0].members) == ("wrong-equipment", {})


@pytest.mark.parametrize(("delay_steps", "late"), [(0, False), (1, True), (3, True)])
def test_a_round_trip_runs_from_a_command_to_the_report_that_shows_it(parts, delay_steps, late):
    """A home reports before it hears, so even with no delay that takes a step."""
    core, steps = parts[0], 1 + 2 * delay_steps
    core.receive(0, HELLO)
    sent = [0] * steps
    for now_s in range(0, 900, 60):
        core.receive(now_s, report(now_s, sent[-steps]))
        sent.append(max([sent[-1], *(command.sequence for _, command in core.decide(now_s))]))
    assert core.members["LOAD1"].round_trip_s == 60 * steps
    assert are_late(core.members, 60) == late
