"""Turns a moment of a trial into all that the page and the metrics show. It does no I/O."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.live_view.homes import HomeState, HomeView, describe_home
from feederflex_coordinator.live_view.loading import Loading, LoadingGauge, metered_kva
from feederflex_coordinator.runtime.events import UNREACHABLE, is_routine
from feederflex_coordinator.runtime.overview import Overview
from feederflex_physics.powerflow import PowerFlowError
from feederflex_protocols.journal import Event
from feederflex_protocols.messages import Reading

HISTORY_STEPS = 720
LEVELS = "alarm", "warning", "notice"
_RECENT_EVENTS = 100
# These come every step while their cause lasts. Each replaces the last, unless that is this old.
_REPEATING, _SAME_SPELL_S = (UNREACHABLE, ".relaxed", ".curtailment"), 3600
_TROUBLE: Mapping[HomeState, tuple[str, str]] = {
    "lost": ("alarm", "lost"),
    "unheard": ("warning", "not heard from yet"),
    "bridged": ("warning", "bridging a failed meter"),
    "fallback": ("warning", "in fallback, with no command"),
}


class Moment(NamedTuple):
    """It is immutable, since it crosses from the controlling thread to the view's."""

    overview: Overview
    readings: Mapping[str, Reading]
    events: tuple[Event, ...]


class RecentEvents:
    """Those worth an operator's glance, which a solve that went well is not."""

    def __init__(self) -> None:
        self._events: deque[Event] = deque(maxlen=_RECENT_EVENTS)

    def add(self, event: Event) -> None:
        if is_routine(event.kind):
            return
        if event.kind.endswith(_REPEATING):
            same = (
                e for e in self._events if (e.kind, e.household) == (event.kind, event.household)
            )
            if (last := max(same, default=None)) and event.time_s - last.time_s <= _SAME_SPELL_S:
                self._events.remove(last)
        self._events.append(event)

    def latest(self) -> tuple[Event, ...]:
        return tuple(sorted(self._events, key=lambda event: event.time_s))


class Alarm(NamedTuple):
    """`homes` names the page's filter that lists the homes concerned."""

    level: str
    text: str
    homes: str = ""


class Past(NamedTuple):
    time_s: float
    voltage_min_pu: float | None
    voltage_max_pu: float | None
    kw: list[float] | None
    present: int


@dataclass(frozen=True)
class Frame:
    """`homes` is in the feeder's order. The last of `history` is the present."""

    overview: Overview
    homes: list[HomeView]
    loading: Loading | None
    alarms: list[Alarm]
    events: tuple[Event, ...]
    history: list[Past]


class Painter:
    def __init__(self, feeder: Feeder, speed: float) -> None:
        self._feeder, self._speed = feeder, speed
        self._gauge = LoadingGauge(feeder)
        self._without_agent = {n for n, each in feeder.register.items() if not each.participant}
        self._history: deque[Past] = deque(maxlen=HISTORY_STEPS)

    def paint(self, moment: Moment) -> Frame:
        overview, feeder = moment.overview, self._feeder
        now_s, lifetime_s = overview.time_s, feeder.command_lifetime_s
        homes = [
            HomeView("no-agent")
            if (name in self._without_agent or name in overview.opted_out)
            and name not in overview.members
            else describe_home(
                now_s, overview.members.get(name), moment.readings.get(name), lifetime_s
            )
            for name in overview.households
        ]
        for k, name in enumerate(overview.households):
            if suspicion := overview.suspects.get(name):
                homes[k] = homes[k]._replace(suspect_phase=suspicion.found)
        present = sum(home.present for home in homes)
        loading, unsolved = None, False
        try:
            loading = self._gauge.read(overview) if present else None
        except PowerFlowError:
            unsolved = True
        voltages = [each for home in homes if home.present for each in home.voltage_pu]
        extremes = min(voltages, default=None), max(voltages, default=None)
        now = Past(now_s, *extremes, loading.kw if loading else None, present)
        alarms = [*self._home_alarms(overview, homes), *self._feeder_alarms(moment, loading)]
        alarms += _service_alarms(overview)
        if unsolved:
            alarms.append(Alarm("warning", "The network model has no solution for these powers"))
        alarms.sort(key=lambda alarm: LEVELS.index(alarm.level))
        return Frame(overview, homes, loading, alarms, moment.events, self._remember(now))

    def _remember(self, now: Past) -> list[Past]:
        """A point for each step. It starts with the first report, which may set the clock."""
        history, step_s = self._history, self._feeder.step_s
        if history and now.time_s < history[-1].time_s:
            history.clear()
        if history and now.time_s // step_s == history[-1].time_s // step_s:
            history.pop()
        if history or now.present:
            history.append(now)
        return list(history) or [now]

    def _home_alarms(self, overview: Overview, homes: Sequence[HomeView]) -> Iterator[Alarm]:
        low_pu, high_pu = self._feeder.voltage_min_pu, self._feeder.voltage_max_pu
        named = list(zip(overview.households, homes, strict=True))
        if high := [name for name, h in named if h.present and max(h.voltage_pu) > high_pu]:
            yield Alarm("alarm", _about(high, f"above {high_pu:g} pu"), "outside")
        if low := [name for name, h in named if h.present and min(h.voltage_pu) < low_pu]:
            yield Alarm("alarm", _about(low, f"below {low_pu:g} pu"), "outside")
        for state, (level, wording) in _TROUBLE.items():
            if names := [name for name, home in named if home.state == state]:
                yield Alarm(level, _about(names, wording), state)
        if suspects := [name for name, home in named if home.suspect_phase]:
            wording = "probably on another phase than the one on file"
            if len(suspects) == 1:
                wording = "probably on phase {}, and {} is on file".format(
                    *overview.suspects[suspects[0]]
                )
            yield Alarm("notice", _about(suspects, wording), "suspect")

    def _feeder_alarms(self, moment: Moment, loading: Loading | None) -> Iterator[Alarm]:
        overview, feeder = moment.overview, self._feeder
        if feeder.settings.head_meter and metered_kva(overview) is None:
            yield Alarm("warning", "The head meter gives no reading")
        rating = "its rating, by estimate" if loading and loading.estimated else "its rating"
        if loading and loading.transformer and loading.transformer > 1:
            yield Alarm("alarm", f"The transformer is at {loading.transformer:.0%} of {rating}")
        if loading and loading.line and loading.line > 1:
            yield Alarm("alarm", f"{loading.line_name} is at {loading.line:.0%} of {rating}")
        if overview.solving_for_s * self._speed > feeder.step_s:
            yield Alarm("warning", f"A solve has been running for {overview.solving_for_s:.0f} s")
        since_s = overview.time_s - feeder.command_lifetime_s
        details = {event.kind: event.detail for event in moment.events if event.time_s > since_s}
        for kind, detail in sorted(details.items()):
            if kind == UNREACHABLE:
                yield Alarm("alarm", f"The participants cannot hold a limit: {detail}")
            elif kind.endswith((".failed", ".timed-out")):
                yield Alarm("alarm", f"A solve gave no result: {kind}")
            elif kind.endswith(".relaxed") and not is_routine(kind):
                yield Alarm("warning", f"A solve could not hold every limit: {kind}")


def _service_alarms(overview: Overview) -> Iterator[Alarm]:
    """One line for each of the coordinator's, and one for all homes that have the same."""
    for own in overview.alarms:
        yield Alarm("alarm" if own.critical else "warning", f"Coordinator: {own.text}")
    alike: dict[tuple[str, bool], dict[str, str]] = {}
    for home, alarms in overview.home_alarms.items():
        for own in alarms:
            alike.setdefault((own.name, own.critical), {})[home] = own.text
    for (_, critical), texts in sorted(alike.items()):
        (home, text), *others = texts.items()
        who = f"{home}, and {len(others):,} more like it" if others else home
        yield Alarm("alarm" if critical else "warning", f"{who}: {text}")


def _about(names: Sequence[str], wording: str) -> str:
    if len(names) == 1:
        return f"{names[0]} is {wording}"
    more = ", …" if len(names) > 3 else ""
    return f"{len(names):,} homes are {wording}: {', '.join(names[:3])}{more}"
