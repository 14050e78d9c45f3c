from dataclasses import replace

import numpy as np
import pytest

from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.outlook import gather_outlook
from feederflex_protocols.messages import Forecast, Hello
from tests.coordinator.streets import five_homes


def outlook_from_one_home(registered_kw):
    """Corner 1 forecasts 4 kW of PV. The others send nothing, and have 10 kW on file."""
    feeder = five_homes().feeder
    register = {name: replace(own, pv_kw=10.0) for name, own in feeder.register.items()}
    register["Corner 1"] = replace(register["Corner 1"], pv_kw=registered_kw)
    forecast = Forecast("Corner 1", 0, 3600, (1.0,), (0.0,), (4.0,), (0.2,), (0.3,), (0.1,))
    members = {"Corner 1": Member(Hello("Corner 1", (0,)), forecast=forecast)}
    return gather_outlook(replace(feeder, register=register), members, np.array([0.0, 3600.0]))


def test_a_silent_home_has_pv_in_proportion_to_its_registered_peak():
    outlook = outlook_from_one_home(8.0)
    assert outlook.pv_kw[0] == pytest.approx([4, 5, 5, 5, 5])
    assert outlook.pv_sigma_kw[0] == pytest.approx([0.2, 0.25, 0.25, 0.25, 0.25])


def test_pv_that_is_not_on_file_gives_no_other_home_more_than_its_peak():
    assert outlook_from_one_home(0.0).pv_kw[0] == pytest.approx([4, 10, 10, 10, 10])
