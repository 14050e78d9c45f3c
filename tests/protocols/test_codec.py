import math

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex_protocols.codec import (
    ProtocolError,
    VersionError,
    decode_downstream,
    decode_upstream,
    encode,
)
from feederflex_protocols.messages import Command, Hello, Refusal, Report, Request, Welcome

REPORT = {
    "v": 1, "type": "report", "household": "LOAD1", "time_s": 60, "voltage_pu": [1.05],
    "grid_kw": [1], "grid_kvar": [0], "next_kw": [-2.5], "next_kvar": [0],
}  # fmt: skip


@pytest.mark.parametrize(
    ("message", "decode"),
    [
        (Hello("Müller", (0, 1, 2), (1,)), decode_upstream),
        (
            Report("a", 1.5, (1.0,), (2.0,), (3.0,), (4.0,), (5.0,), -1.0, 2.0, 3.0, 4.0, 7),
            decode_upstream,
        ),
        (Welcome(3, 0.0), decode_downstream),
        (Refusal("version", "why"), decode_downstream),
        (Command(1, 2, 3.0), decode_downstream),
        (Command(1, 2, 3.0, Request(shift_kw=(1.0, -1.0, 0.0), pv_kvar=0.0)), decode_downstream),
    ],
)
def test_round_trip(message, decode):
    assert decode(encode(message)) == message
    assert msgpack.unpackb(encode(message))["v"] == 1


def test_numpy_values_in_a_request_are_sent_as_plain_ones():
    request = Request(battery_kw=np.float64(1.5), shift_kw=np.array([1.0, -1.0, 0.0]))
    sent = msgpack.unpackb(encode(Command(1, 2, 3.0, request)))
    assert sent["request"] == {"battery_kw": 1.5, "shift_kw": [1, -1, 0]}


def test_plain_msgpack_with_integers_and_unknown_fields_is_understood():
    report = decode_upstream(msgpack.packb(REPORT | {"added_later": [1]}))
    assert report == Report("LOAD1", 60, (1.05,), (1,), (0,), (-2.5,), (0,))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"voltage_pu": [math.nan]}, "voltage_pu"),
        ({"grid_kw": [math.inf]}, "grid_kw"),
        ({"grid_kw": [1, 2, 3, 4]}, "grid_kw"),
        ({"grid_kw": ["1"]}, "grid_kw"),
        ({"time_s": True}, "time_s"),
        ({"household": ""}, "household"),
        ({"shift_min_kw": 1}, "shift_min_kw"),
        ({"type": "command"}, "type"),
        ({"v": True}, "version"),
        ({"padding": "x" * 70_000}, "limit"),
    ],
)
def test_invalid_messages_are_refused_by_field(change, named):
    with pytest.raises(ProtocolError, match=named):
        decode_upstream(msgpack.packb(REPORT | change))


def test_an_error_does_not_repeat_a_long_value():
    with pytest.raises(ProtocolError) as caught:
        decode_downstream(msgpack.packb({"v": 1, "type": "refusal", "reason": "x" * 50_000}))
    assert len(str(caught.value)) < 300


def test_another_version_is_told_apart():
    with pytest.raises(VersionError, match="version 2"):
        decode_upstream(msgpack.packb(REPORT | {"v": 2}))


@given(st.binary(max_size=60), st.integers(0, 120))
def test_damaged_bytes_give_a_message_or_a_protocol_error(noise, where):
    good = msgpack.packb(REPORT)
    for data in (noise, good[:where] + noise + good[where + len(noise) :]):
        try:
            message = decode_upstream(data)
        except ProtocolError:
            continue
        assert decode_upstream(encode(message)) == message


@given(st.binary(max_size=300) | st.integers(0, 60_000).map(lambda depth: b"\x91" * depth + b"\0"))
def test_arbitrary_bytes_and_deep_nesting_are_refused(data):
    for decode in decode_upstream, decode_downstream:
        with pytest.raises(ProtocolError):
            decode(data)


@given(
    st.sampled_from(["hello", "report", "forecast", "proposal", "backlog"]),
    st.sampled_from([*list(REPORT)[2:], "phases", "equipment", "state", "readings"]),
    st.recursive(
        st.none() | st.floats() | st.integers(-9, 9) | st.text(max_size=3) | st.binary(max_size=3),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
        max_leaves=6,
    ),
)
def test_any_value_in_any_field_gives_a_message_or_a_protocol_error(kind, field, value):
    try:
        message = decode_upstream(msgpack.packb(REPORT | {"type": kind, field: value}))
    except ProtocolError:
        return
    assert decode_upstream(encode(message)) == message
