"""A frame as Prometheus metrics. Units are Prometheus's base units, so watts and ratios."""

from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.live_view.frame import LEVELS, Frame
from feederflex_coordinator.live_view.homes import STATES
from feederflex_coordinator.live_view.loading import Loading
from feederflex_coordinator.runtime.overview import Overview
from feederflex_physics.network import PHASES
from feederflex_protocols.messages import Alarm

Samples = Mapping[tuple[str, ...], float | None]


class FrameMetrics(Collector):
    """What is not known has no sample, so that a lost home's last voltage is never graphed."""

    def __init__(self, feeder: Feeder, frame: Frame, taken_s: float) -> None:
        self._feeder, self._frame, self._taken_s = feeder, frame, taken_s

    def collect(self) -> Iterator[Metric]:
        yield from self._coordinator()
        yield from self._homes()
        yield from _alarms(self._frame.overview)
        if self._frame.loading:
            yield from _head(self._frame.loading)

    def _coordinator(self) -> Iterator[Metric]:
        overview, alarms = self._frame.overview, self._frame.alarms
        yield _gauge("updated_timestamp_seconds", "When these were taken.", {(): self._taken_s})
        yield CounterMetricFamily("feederflex_rounds", "Rounds of control.", overview.rounds)
        yield _gauge("last_solve_seconds", "The last solve.", {(): overview.last_solve_s})
        yield _gauge("solving_seconds", "The solve under way.", {(): overview.solving_for_s})
        events = CounterMetricFamily("feederflex_events", "Events.", labels=["kind"])
        for kind, count in overview.counts.items():
            events.add_metric([kind], count)
        yield events
        levels: Samples = {(k,): sum(a.level == k for a in alarms) for k in LEVELS}
        yield _gauge("alarms", "Alarms in force.", levels, "level")

    def _homes(self) -> Iterator[Metric]:
        feeder, network = self._feeder, self._feeder.network
        homes = dict(zip(network.households, self._frame.homes, strict=True))
        states: Samples = {(k,): sum(h.state == k for h in homes.values()) for k in STATES}
        yield _gauge("homes", "Homes in each state.", states, "state")
        limits: Samples = {("min",): feeder.voltage_min_pu, ("max",): feeder.voltage_max_pu}
        yield _gauge("voltage_limit_pu", "The voltage limits.", limits, "limit")
        up: Samples = {(name,): home.present for name, home in homes.items()}
        yield _gauge("home_up", "1 if heard within a command's lifetime.", up, "household")
        silent: Samples = {(name,): home.silent_s for name, home in homes.items()}
        yield _gauge("home_silent_seconds", "Since the last report.", silent, "household")
        voltages: Samples = {
            (name, PHASES[phase]): voltage_pu
            for (name, home), ports in zip(homes.items(), network.ports_of.values(), strict=True)
            if home.present
            for phase, voltage_pu in zip(network.port_phase[ports], home.voltage_pu, strict=True)
        }
        yield _gauge("home_voltage_pu", "As last reported.", voltages, "household", "phase")
        suspects = self._frame.overview.suspects
        yield _gauge("suspect_homes", "Homes whose meter fits another phase.", {(): len(suspects)})
        phases: Samples = {(name, *each): 1 for name, each in suspects.items()}
        labels = "household", "found", "on_file"
        yield _gauge("home_suspect", "1 while its meter fits another phase.", phases, *labels)


def _alarms(overview: Overview) -> Iterator[Metric]:
    def labels(alarm: Alarm) -> tuple[str, str]:
        return alarm.name, "critical" if alarm.critical else "warning"

    meaning = "When an alarm that still stands was raised."
    own: Samples = {labels(each): each.since_s for each in overview.alarms}
    yield _gauge("alarm_since_timestamp_seconds", meaning, own, "alarm", "severity")
    homes: Samples = {
        (home, *labels(each)): each.since_s
        for home, alarms in overview.home_alarms.items()
        for each in alarms
    }
    names = "household", "alarm", "severity"
    yield _gauge("home_alarm_since_timestamp_seconds", meaning, homes, *names)


def _head(loading: Loading) -> Iterator[Metric]:
    for name, values, scale in (
        ("power_watts", loading.kw, 1000),
        ("reactive_power_vars", loading.kvar, 1000),
        ("current_amperes", loading.current_a, 1),
    ):
        samples: Samples = {(k,): scale * each for k, each in zip(PHASES, values, strict=True)}
        yield _gauge(f"head_{name}", "Towards the homes: metered, or modelled.", samples, "phase")
    worst: Samples = {("transformer",): loading.transformer, ("line",): loading.line}
    yield _gauge("loading_ratio", "The highest current over its rating.", worst, "of")
    meaning = "Homes whose power is estimated. Above 0, so is the loading."
    yield _gauge("loading_estimated_homes", meaning, {(): loading.estimated})
    yield _gauge("head_metered", "1 if a meter gives the head's power.", {(): loading.metered})


def _gauge(name: str, meaning: str, samples: Samples, *labels: str) -> Metric:
    gauge = GaugeMetricFamily(f"feederflex_{name}", meaning, labels=labels)
    for values, value in samples.items():
        if value is not None:
            gauge.add_metric(values, float(value))
    return gauge
