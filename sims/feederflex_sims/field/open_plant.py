"""The simulated street, where a home that is metered elsewhere can replace a simulated one."""

import math

from feederflex_agents.device import Measurement, Setpoint
from feederflex_sims.plant import Plant, SimulatedHome
from feederflex_sims.scenario.setup import HomeSetup, Setup


class _Place(SimulatedHome):
    """Once `metered` is set, the home draws that, whatever it is told."""

    def __init__(self, setup: HomeSetup) -> None:
        super().__init__(setup)
        self.metered: Measurement | None = None

    def apply(self, setpoint: Setpoint) -> tuple[float, ...]:
        if (metered := self.metered) is None:
            return super().apply(setpoint)
        self.grid_kw, self.grid_kvar = metered.grid_kw, metered.grid_kvar
        pv_kw = metered.load_kw + metered.battery_kw - sum(metered.grid_kw)
        battery = metered.battery_kw, metered.soc if self._storage else math.nan, 0.0
        support_kvar = abs(sum(metered.grid_kvar) - metered.load_kvar)
        return metered.load_kw, pv_kw, max(metered.pv_kw - pv_kw, 0.0), *battery, support_kvar


class OpenPlant(Plant):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._places = {home.household.name: _Place(home) for home in setup.homes}
        self._homes = list(self._places.values())

    def meter(self, name: str, metered: Measurement) -> None:
        """It holds until the next."""
        self._places[name].metered = metered
