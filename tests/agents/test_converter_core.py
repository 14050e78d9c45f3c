import cmath

import numpy as np
import pytest

from feederflex_agents.converter_core import ConverterCore, Reference
from feederflex_agents.device import Measurement
from feederflex_agents.forecasts import Foresight, Recording
from feederflex_agents.household import Household
from feederflex_agents.policies.converter import Forecasting
from feederflex_physics.installation import Installation
from feederflex_physics.profile import Profile
from feederflex_physics.tariff import Tariff
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Command, Request, Welcome

LOAD_KW = np.array([0.0, 0, 10, 0, 0, 5, 0, 0, 0, 0, 0, 0, 0])


def make_core(forecast="past-average"):
    options = {"horizon_steps": 3, "voltage_min_pu": 0.9, "voltage_max_pu": 1.1}
    place, tariff = Installation((0, 1, 2), (0, 1, 2)), Tariff(0, 0, "UTC")
    home = Household("pump", place, tariff, 60.0, options=options | {"forecast": forecast})
    future = Recording(Profile(-120, 60, LOAD_KW), Profile(-120, 60, 0 * LOAD_KW))
    return ConverterCore(home, Forecasting(home, Foresight(future, 60), Journal()), Journal(), True)


def observe(core, step):
    measured = Measurement(LOAD_KW[step + 2], 0, 0, 0, (1.0,) * 3, (0.0,) * 3, (0.0,) * 3)
    return core.observe(60.0 * step, measured)[-1]


@pytest.mark.parametrize(
    ("forecast", "first_kw", "sixth_kw"),
    [
        ("past-average", [10], [1]),
        ("moving-average", [2, 3, 3], [1, 0, 0]),
        ("perfect", [10, 0, 0], [0, 0, 0]),
    ],
)
def test_forecasts_by_hand(forecast, first_kw, sixth_kw):
    core = make_core(forecast)
    sent = [observe(core, step).load_kw for step in range(6)]
    assert (sent[0], sent[5]) == (pytest.approx(first_kw), pytest.approx(sixth_kw))


@pytest.mark.parametrize(
    ("asked", "taken"),
    [((0.95, 0.01), 0.95 + 0.01j), ((2.0, 0.0), 1.1), ((0.0, -0.1), cmath.rect(0.9, -np.pi / 6))],
)
def test_a_reference_is_clipped_and_dropped_when_it_expires(asked, taken):
    core = make_core()
    observe(core, 0)
    core.receive(0, Welcome(1, 0))
    core.receive(0, Command(1, 1, 120, Request(voltage_dq_pu=asked, load_share=0.5)))
    core.act(60)
    assert complex(*core.reference.voltage_dq_pu) == pytest.approx(taken)
    assert core.reference.load_share == 0.5
    core.act(120)
    assert (core.reference, core.in_fallback) == (Reference(), True)
