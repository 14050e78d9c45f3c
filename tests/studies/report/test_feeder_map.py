from hypothesis import given
from hypothesis import strategies as st

from feederflex_inputs.networks.feeder_model import Layout
from feederflex_studies.report.feeder_map import FeederMap


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=40))
def test_a_drawn_tree_gives_each_bus_a_place_of_its_own(choices):
    branches = tuple((str(choice % bus), str(bus)) for bus, choice in enumerate(choices, 1))
    drawing = FeederMap(Layout("0", branches, {}, {}))
    places = drawing.positions
    assert not drawing.to_scale
    assert len(set(places.values())) == len(choices) + 1
    assert all(places[end][0] == places[start][0] + 1 for start, end in branches)


def test_a_long_ring_whose_supply_has_no_coordinates():
    ring = tuple((str(k), str((k + 1) % 5000)) for k in range(5000))
    assert len(FeederMap(Layout("0", ring, {}, {})).positions) == 5000
    places = {str(k): (k, 2.0) for k in range(5000)}
    drawing = FeederMap(Layout("grid", (("grid", "7"), *ring), {}, places))
    assert drawing.positions == places | {"grid": (7, 2.0)}


def test_homes_at_one_bus_are_all_named_on_its_marker():
    drawing = FeederMap(Layout("0", (("0", "1"),), {"up": "1", "down": "1"}, {}))
    trace = drawing.voltage_trace({"up": 1.01, "down": 0.95}, 0.9, 1.1)
    assert trace["text"][-1] == "down: 0.9500 pu<br>up: 1.0100 pu"
