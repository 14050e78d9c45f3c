"""Values, set-points and tables, with no broker."""

import json
import math
import time

import pytest

from feederflex_agents.device import Setpoint
from feederflex_agents.drivers.mqtt.readings import Readings
from feederflex_agents.drivers.mqtt.setpoints import release_text, setpoint_text
from feederflex_agents.drivers.mqtt.settings import Charge, Power, SetpointTopic
from feederflex_protocols.clock import Clock
from feederflex_protocols.links.mqtt import Arrival


def after(*payloads, kind=Power, retained=False, **keys):
    readings = Readings({"x": kind(**{"topic": "t", "unit": "W"} | keys)}, 60, Clock())
    for payload in payloads:
        readings.take(Arrival("t", payload.encode(), retained))
    return readings


@pytest.mark.parametrize(
    ("payload", "keys", "expected"),
    [
        ("-1500.0\n", {}, -1.5),
        ('"1.5"', {"unit": "kW", "reverse": True}, -1.5),
        ('{"emeters": [{"power": 0}, {"power": 50}]}', {"path": "emeters.1.power", "scale": 40}, 2),
        ('{"SML": {"1.7.0": "250"}}', {"path": "SML.1.7.0"}, 0.25),
        ("55", {"kind": Charge, "unit": "%"}, 0.55),
    ],
)
def test_paths_units_and_signs(payload, keys, expected):
    readings = after(payload, **keys)
    assert (readings.number("x"), readings.faults(time.time())) == (pytest.approx(expected), {})


@pytest.mark.parametrize(
    ("payloads", "keys", "cause"),
    [
        ((), {}, "nothing has arrived"),
        (("5",), {"retained": True}, "only a retained value"),
        (("5", "unavailable"), {}, "'unavailable' is not a number"),
        (("5", ""), {}, "'' is not a number"),
        (("nan",), {}, "not a number"),
        (("1e999",), {}, "not a number"),
        (("1,5",), {}, "not a number"),
        (('{"p": 5}', '{"p": null}'), {"path": "p"}, "None is not a number"),
        (('{"power": 5}',), {"path": "p"}, "has no 'p', only power"),
        (('{"p": 5, "at": 1718020800}',), {"path": "p", "time": "at"}, "stale"),
        (('{"p": 5, "at": "2024-06-10T12:00"}',), {"path": "p", "time": "at"}, "no UTC offset"),
        (("[" * 60_000,), {}, "nested too deeply"),
        (("1" * 70_000,), {}, "larger than the limit"),
    ],
)
def test_what_cannot_be_believed_is_named(payloads, keys, cause):
    fault = after(*payloads, **keys).faults(time.time())["x"]
    assert fault.startswith("t: ")
    assert cause in fault


def test_a_value_ages_and_neither_a_replay_nor_another_message_renews_it():
    readings = after('{"p": 5}', '{"other": 1}', path="p")
    readings.take(Arrival("t", b'{"p": 9}', True))
    assert (readings.number("x"), readings.faults(time.time() + 30)) == (0.005, {})
    assert "stale, at over 60 s" in readings.faults(time.time() + 61)["x"]
    assert not after("5", max_age_s=600).faults(time.time() + 500)


def test_a_set_point_has_its_receivers_unit_sign_and_controls():
    asked = Setpoint(1.2344, 2.0, 0.5, (1.0, -1.0, 0.0))
    table = SetpointTopic(topic="t", reverse=True, controls=["curtail", "shift"])
    assert json.loads(setpoint_text(table, asked, 1000.0, 180.0)) == {
        "format": 1, "release": False, "unit": "W", "battery": -1234, "pv_limit": 2000,
        "shift": [-1000, 1000, 0], "valid_s": 180, "expires_s": 1180,
    }  # fmt: skip
    assert json.loads(setpoint_text(table, Setpoint(0, math.inf), 0, 1))["pv_limit"] is None
    own = SetpointTopic(topic="t", unit="kW", payload="$battery;$valid_s", release="auto")
    assert (setpoint_text(own, asked, 0, 180), release_text(own)) == ("1.2344;180", "auto")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"payload": "$battery"}, "would never end"),
        ({"payload": "$watts $valid_s"}, "may hold only"),
        ({"payload": "$battery $valid_s", "controls": ["curtail"]}, r"needs \$pv_limit"),
        ({}, "go together"),
    ],
)
def test_a_message_of_ones_own_must_be_whole(keys, cause):
    with pytest.raises(ValueError, match=cause):
        SetpointTopic(topic="t", release="auto", **keys)
