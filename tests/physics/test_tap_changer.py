"""The relay, on a supply whose voltage is given for each step."""

import pytest

from feederflex_physics.tap_changer import TapChanger, TapRelay


def positions(supply_pu, step_s=60, import_kw=0, **keys):
    changer = TapChanger(**keys)
    relay, found, operations = TapRelay(changer), [], 0
    for step, level_pu in enumerate(supply_pu):

        def measure(position, level_pu=level_pu):
            return level_pu * changer.factor(position), import_kw

        if not step:
            relay.start(measure)
        operations += relay.run(measure, step_s)
        found.append(relay.position)
    return found, operations


@pytest.mark.parametrize(
    ("supply_pu", "keys", "expected", "operations"),
    [
        ([1, 1.019, 0.981, 1], {}, [0, 0, 0, 0], 0),
        ([1, 1.03, 1.03, 1.03, 1.03], {"delay_s": 120}, [0, 0, 0, -1, -1], 1),
        ([1, 1.03, 1, 1.03, 0.97, 0.97], {"delay_s": 120}, [0] * 6, 0),  # Each time, it waits anew.
        ([1, *[1.2] * 4], {"positions": 2}, [0, 0, -1, -2, -2], 2),
        ([1, 0.94, 0.94], {"step_s": 1800}, [0, 2, 2], 2),
        ([1, 0.94], {"delay_s": 0}, [0, 2], 2),
        ([1.06, 1.06], {}, [-2, -2], 0),  # It starts where it belongs, and that is no operation.
        ([1.06, 1.06], {"position": 0}, [0, -1], 1),
        ([1], {"compensation_pu_per_kw": 0.0005, "import_kw": -100}, [-2], 0),
    ],
)
def test_it_moves_after_the_delay_and_within_its_range(supply_pu, keys, expected, operations):
    assert positions(supply_pu, **keys) == (expected, operations)


def test_a_band_that_one_step_can_jump_is_refused():
    with pytest.raises(ValueError, match="would hunt"):
        TapChanger(step_pu=0.03, deadband_pu=0.01)
