"""The latest value of each topic, and whether it can be believed. It does no I/O.

A broker replays a retained message however old it is, so one never counts. A value is as old as
its arrival, or as its own time if it has an earlier one.
"""

import math
import time
from collections.abc import Mapping
from typing import NamedTuple

from feederflex_agents.drivers.mqtt.settings import Value
from feederflex_protocols.clock import Clock
from feederflex_protocols.files.instants import instant_in
from feederflex_protocols.files.json_path import number_in, parse_json, value_at
from feederflex_protocols.links.mqtt import Arrival

MAX_BYTES = 65_536


class _Latest(NamedTuple):
    """`arrived` is on the steady clock, so that setting the system's makes nothing fresh."""

    number: float = math.nan
    arrived: float = -math.inf
    stamp_s: float = math.inf
    fault: str = "nothing has arrived"


class Readings:
    def __init__(self, values: Mapping[str, Value], max_age_s: float, clock: Clock) -> None:
        self.values, self._max_age_s, self._clock = values, max_age_s, clock
        self._latest = dict.fromkeys(values, _Latest())

    def take(self, arrival: Arrival) -> None:
        keys = [key for key, value in self.values.items() if value.topic == arrival.topic]
        try:
            document = _document(arrival.payload)
        except ValueError as error:
            if not arrival.retained:
                self._latest |= dict.fromkeys(keys, _Latest(fault=str(error)))
            return
        for key in keys:
            latest = self._read(self.values[key], document, arrival.retained)
            if latest.arrived > -math.inf or self._latest[key].fault:
                self._latest[key] = latest

    def number(self, key: str) -> float:
        """In kW, kvar, volts or as a fraction."""
        return self._latest[key].number

    def faults(self, now_s: float) -> dict[str, str]:
        """Why each value that cannot be used for the step from `now_s` cannot."""
        found, clock = {}, self._clock
        for key, latest in self._latest.items():
            value = self.values[key]
            arrived_s = clock.now_s() - (time.monotonic() - latest.arrived) * clock.speed
            age_s = now_s - min(arrived_s, latest.stamp_s)
            if latest.fault:
                found[key] = f"{value.topic}: {latest.fault}"
            elif age_s > (limit_s := value.max_age_s or self._max_age_s):
                found[key] = f"{value.topic}: stale, at over {limit_s:g} s old"
        return found

    def _read(self, value: Value, document: object, retained: bool) -> _Latest:
        """A message that lacks the path does not count as an arrival: some devices send only what
        has changed. One that has something else there, such as "unavailable", ends the value.
        """
        if retained:
            return _Latest(fault="only a retained value has arrived, which may be of any age")
        try:
            found = value_at(document, value.path)
        except ValueError as error:
            return _Latest(fault=str(error))
        try:
            stamp_s = math.inf if value.time is None else instant_in(value_at(document, value.time))
            return _Latest(value.factor * number_in(found), time.monotonic(), stamp_s, "")
        except ValueError as error:
            return _Latest(arrived=time.monotonic(), fault=str(error))


def _document(payload: bytes) -> object:
    """JSON, or else plain text."""
    if len(payload) > MAX_BYTES:
        raise ValueError(f"larger than the limit of {MAX_BYTES:,} bytes")
    text = payload.decode(errors="replace").strip()
    return parse_json(text) if text.startswith(("{", "[", '"')) else text
