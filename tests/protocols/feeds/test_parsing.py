import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederflex_physics.errors import InputError
from feederflex_protocols.codec import decode_downstream, encode
from feederflex_protocols.feeds.parsing import MAX_BYTES, parse_feed
from feederflex_protocols.feeds.series import (
    KEPT_S,
    Intervals,
    as_message,
    in_slots,
    known_until_s,
    merged,
    of_message,
)
from feederflex_protocols.feeds.settings import Feed, Feeds
from feederflex_protocols.files.validation import checked_tables

NOON_S = 1_718_020_800  # 2024-06-10 12:00 UTC


def parsed(content, name="buy", **keys):
    text = content if isinstance(content, str | bytes) else json.dumps(content)
    data = text if isinstance(text, bytes) else text.encode()
    return parse_feed(data, name, Feed(**{"topic": "t", "unit": "EUR/kWh"} | keys))


def hours(intervals):
    rows = zip(*intervals, strict=True)
    return [((a - NOON_S) / 3600, (b - NOON_S) / 3600, round(value, 9)) for a, b, value in rows]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("time,value\n2024-06-10T12:00Z,0.1\n2024-06-10T15:00+02:00,-0.2\n", {}),
        ("2024-06-10T12:00Z,0.1\r\n\r\n2024-06-10T13:00Z,-0.2", {}),
        (
            "Zeit;Preis €\n2024-06-10 14:00;10,0\n2024-06-10 15:00;-20,0".encode("cp1252"),
            {"timezone": "Europe/Berlin", "unit": "ct/kWh"},
        ),
        (
            f"area\tEUR\tfrom\nNO1\t100\t{NOON_S}\nNO1\t-200\t{NOON_S + 3600}".encode("utf-16"),
            {"time": "from", "value": "eur", "unit": "EUR/MWh"},
        ),
        (
            {"data": [{"at": 1000 * NOON_S, "p": 100}, {"at": 1000 * (NOON_S + 3600), "p": -200}]},
            {"path": "data", "time": "at", "value": "p", "unit": "EUR/MWh"},
        ),
        (  # the newest first
            [{"time": "2024-06-10T13:00Z", "value": "-20"}, {"time": NOON_S, "value": 10}],
            {"unit": "p/kWh"},
        ),
        ([[NOON_S, 0.1], [NOON_S + 3600, -0.2]], {"time": "0", "value": "1"}),
        (
            {"hourly": {"time": ["2024-06-10T13:00", "2024-06-10T14:00"], "x": [0.1, -0.2]}},
            {"path": "hourly", "value": "x", "timezone": "UTC", "stamps": "end"},
        ),
        (
            {"r": {str(NOON_S): 0, str(NOON_S + 3600): 0.2, str(NOON_S + 7200): -0.6}},
            {"path": "r", "stamps": "instant"},
        ),
    ],
)
def test_the_usual_shapes_give_the_same_two_hours(content, keys):
    assert hours(parsed(content, **keys)) == [(0, 1, 0.1), (1, 2, -0.2)]


def test_missing_rows_leave_a_gap_and_the_step_may_change():
    starts = 0, 1, 2, 6, 7, 8, 8.25, 8.5
    found = hours(parsed([{"time": NOON_S + 3600 * h, "value": 1} for h in starts]))
    assert [end for _, end, _ in found] == [1, 2, 3, 7, 8, 8.25, 8.5, 8.75]


def test_the_hour_that_comes_twice_is_read_twice():
    rows = "".join(f"2024-10-27 0{hour}:00,{k}\n" for k, hour in enumerate((1, 2, 2, 3)))
    starts_s, _, values = parsed(rows, timezone="Europe/Berlin")
    assert (np.diff(starts_s).tolist(), values.tolist()) == ([3600] * 3, [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no column 'time'"),
        ("time,value\n", "fewer than two"),
        ("<html>\n<body>Bad gateway", "no column 'value'"),
        ("time,value\n2024-06-10 12:00,1", "line 2: .* no UTC offset"),
        ("time,value\n10.06.2024 12:00,1", "line 2: .* is not a time"),
        (f"time,value\n{NOON_S},0,25", "line 2: has 3 cells"),
        (f"time;value\n{NOON_S};1.234,5", "line 2: .* is not a number"),
        (f"time,value\n{NOON_S},1\n{NOON_S},2", "line 3: a second value"),
        (f"time,a,b\n{NOON_S},1,2", "no column 'value', only time, a, b"),
        (f'[{{"time": {NOON_S}, "value": NaN}}]', "entry 1: nan is not a number"),
        (f'[{{"time": {NOON_S}, "value": true}}]', "entry 1: True is not a number"),
        ('[{"start": 1, "price": 2}]', "entry 1: has no 'time', only start, price"),
        ('{"time": [1], "value": [1, 2]}', "lists of one length"),
        ('[{"time": 1', "not JSON: line 1"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(" " * (MAX_BYTES + 1), "larger than the limit", id="large"),
        (f"{NOON_S},1e9\n{NOON_S + 60},1", "is the unit really EUR/kWh"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(content, cause):
    with pytest.raises(ValueError, match=cause):
        parsed(content)


_LEAVES = st.sampled_from([NOON_S, NOON_S + 900, "0001-01-01T00:00+23:59", "1\ud800", 10**400, -1])
_KEYS = st.sampled_from(["time", "value", "\ud800", "1\ud800", str(NOON_S), str(NOON_S + 1)])
_JSON = st.recursive(
    _LEAVES | st.none() | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=60)
@given(_JSON)
def test_any_json_is_read_or_refused_in_words_that_a_log_can_hold(document):
    try:
        in_slots(parsed(json.dumps(document)), NOON_S)
    except ValueError as error:
        str(error).encode()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"file": "a", "topic": "b"}, "give one of"),
        ({"file": "a"}, "buy.unit: should be such as EUR/kWh"),
        ({"file": "a", "unit": "kW"}, "buy.unit"),
        ({"relayed": True, "unit": "EUR/MWh"}, "unit is for the coordinator's table"),
        ({"url": "file:///prices?key=hunter2"}, "http or https"),
        ({"url": "http://me:hunter2@127.0.0.1/"}, "no password"),
        ({"topic": "prices/#"}, "not one topic"),
        ({"topic": "t", "path": "$.data[0]"}, "not a path such as"),
    ],
)
def test_a_wrong_table_is_refused_and_no_secret_is_quoted(table, cause):
    with pytest.raises(InputError, match=cause) as caught:
        checked_tables(Feeds, {"buy": table}, "agent.toml")
    assert "hunter2" not in f"{caught.value}{caught.value.__context__}"


def even(start_s, step_s, values):
    edges_s = start_s + step_s * np.arange(len(values) + 1.0)
    return Intervals(edges_s[:-1], edges_s[1:], np.array(values, dtype=float))


def test_news_replace_what_they_overlap_and_the_same_news_change_nothing():
    old = in_slots(even(NOON_S, 3600, [1, 2, 3]), NOON_S)
    both = merged(old, in_slots(even(NOON_S + 7200, 3600, [4, None, 5]), NOON_S), NOON_S)
    found = both.at(NOON_S + 3600 * np.arange(5.0))
    assert found == pytest.approx([1, 2, 4, np.nan, 5], nan_ok=True)
    assert known_until_s(both, NOON_S + 10) == NOON_S + 3 * 3600
    assert merged(both, in_slots(even(NOON_S, 1800, [1, 1]), NOON_S), NOON_S) is both


def test_of_a_long_file_the_days_around_now_are_kept_or_else_its_last():
    year = even(NOON_S, 86_400, range(365))
    middle, after = (in_slots(year, NOON_S + day * 86_400) for day in (100, 1000))
    assert (middle.values[[0, -1]].tolist(), after.values[-1]) == ([92, 103], 364)
    assert middle.end_s - middle.start_s == KEPT_S
    assert in_slots(year, NOON_S - 5 * 86_400) is None


@settings(max_examples=25)
@given(
    st.sampled_from([300, 900, 1800, 3600]),
    st.integers(-12, 12),
    st.lists(st.none() | st.floats(-1, 1), max_size=40),
)
def test_a_relayed_series_arrives_as_it_was(step_s, offset, values):
    sent = in_slots(even(NOON_S + 900 * offset, step_s, [0.5, *values]), NOON_S)
    message = decode_downstream(encode(as_message("buy", sent, NOON_S)))
    got = in_slots(of_message(message), NOON_S)
    assert got.start_s == sent.start_s
    assert np.array_equal(got.values, sent.values, equal_nan=True)
