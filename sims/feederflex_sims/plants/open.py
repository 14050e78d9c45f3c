"""The simulated street, where a home that is metered elsewhere can replace a simulated one."""

import math

from feederflex_agents.device import Measurement, Setpoint
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.plants.home import SimulatedHome
from feederflex_sims.scenario.setup import HomeSetup, Setup


class _ReplaceableHome(SimulatedHome):
    """Once `metered` is set, the home draws that, whatever it is told."""

    def __init__(self, setup: HomeSetup) -> None:
        super().__init__(setup)
        self.metered: Measurement | None = None

    def run(
        self, load_kw: float, load_kvar: float, sun_kw: float, setpoint: Setpoint
    ) -> tuple[float, ...]:
        if (metered := self.metered) is None:
            return super().run(load_kw, load_kvar, sun_kw, setpoint)
        pv_kw = metered.load_kw + metered.battery_kw - sum(metered.grid_kw)
        battery = metered.battery_kw, metered.soc if self._storage else math.nan, 0.0
        support_kvar = abs(sum(metered.grid_kvar) - metered.load_kvar)
        columns = metered.load_kw, pv_kw, max(metered.pv_kw - pv_kw, 0.0), *battery, support_kvar
        return *columns, *metered.grid_kw, *metered.grid_kvar


class OpenPlant(Plant):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._by_name = {home.household.name: _ReplaceableHome(home) for home in setup.homes}
        self._homes = list(self._by_name.values())
        self._active = set(range(len(self._homes)))

    def meter(self, name: str, metered: Measurement) -> None:
        """It holds until the next."""
        self._by_name[name].metered = metered
        self._load_shares[self._setup.network.ports_of[name]] = 0  # No load model applies to it.
