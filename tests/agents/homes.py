"""A home and its measurements, for the agents' tests."""

from hypothesis import strategies as st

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


def kw(low, high):
    return st.integers(10 * low, 10 * high).map(lambda tenths: tenths / 10)


def installations():
    """The same equipment, with each device on any phases, and load and PV uneven on theirs."""

    def weights(most):
        return st.lists(st.integers(0, most), min_size=3, max_size=3).filter(any)

    devices = st.fixed_dictionaries({"load": weights(2), "pv": weights(2), "battery": weights(1)})
    equipment = INSTALLATION.inverter, INSTALLATION.battery
    return devices.map(lambda each: Installation.wired(each, *equipment))
