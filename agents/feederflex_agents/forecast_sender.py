"""Sends the coordinator a home's forecast for the next day, every hour."""

import math

import numpy as np

from feederflex_agents.device import Measurement
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_physics.wall_clock import HOUR_S, step_edges_s
from feederflex_protocols.messages import Forecast

# A day, and enough more that a lost message or two leaves no gap.
HOURS_AHEAD = 27


class ForecastSender:
    def __init__(self, home: Household, forecaster: Forecaster) -> None:
        self._home = home
        self._forecaster = forecaster
        self._due_s = -math.inf
        self._load_kw = self._load_kvar = 0.0

    def send_again(self) -> None:
        """A new coordinator has nothing yet."""
        self._due_s = -math.inf

    def due(self, now_s: float, measured: Measurement) -> list[Forecast]:
        """The load keeps the power factor that it has had on average."""
        self._load_kw += measured.load_kw
        self._load_kvar += measured.load_kvar
        if now_s < self._due_s:
            return []
        self._due_s = now_s + HOUR_S
        home, edges_s = self._home, step_edges_s(now_s, HOUR_S, HOURS_AHEAD)
        outlook = self._forecaster.predict(edges_s)
        if outlook is None:
            return []
        pv_kw = np.clip(outlook.pv_kw, 0, home.installation.pv_most_kw)
        load_kvar = outlook.load_kw * (self._load_kvar / self._load_kw if self._load_kw > 0 else 0)
        series = (
            outlook.load_kw,
            load_kvar,
            pv_kw,
            home.pv_sigma * pv_kw,
            *home.tariff.prices(edges_s),
        )
        return [
            Forecast(home.name, now_s, float(HOUR_S), *(tuple(each.tolist()) for each in series))
        ]
