"""A home and its measurements, for the agents' tests."""

from feederflex_agents.device import Measurement
from feederflex_agents.household import Household
from feederflex_physics.battery import Battery
from feederflex_physics.converter import PvInverter
from feederflex_physics.installation import Installation
from feederflex_physics.tariff import Tariff

INSTALLATION = Installation((0, 1, 2), (1,), PvInverter(5, 0.8), Battery(10, 6, 1.0, soc_min=0.1))


def home(**changes):
    given = {
        "name": "home",
        "installation": INSTALLATION,
        "tariff": Tariff(0.3, 0.05),
        "step_s": 60.0,
    }
    return Household(**given | changes)


def measured(load_kw=1.0, pv_kw=0.0, soc=0.5):
    return Measurement(load_kw, 0.2, pv_kw, soc, (1.0, 1.0, 1.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
