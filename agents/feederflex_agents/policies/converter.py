"""A converter or a load of an island: tell the coordinator what is coming, every step.

It asks nothing of its device, which without a reference droops by itself.
"""

from collections import deque
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from feederflex_agents.device import IDLE, Measurement, Setpoint
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_agents.policies.base import Disclosure, Policy
from feederflex_physics.arrays import Floats
from feederflex_physics.settings import Settings
from feederflex_physics.wall_clock import step_edges_s
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Forecast


class ForecastSettings(Settings):
    """The `[agent]` table of an island. Only `past-average` does not read the future."""

    forecast: Literal["past-average", "moving-average", "perfect"] = "past-average"
    average_s: Annotated[float, Field(gt=0, le=3600)] = 300

    @property
    def uses_future(self) -> bool:
        return self.forecast != "past-average"


class ConverterOptions(ForecastSettings):
    """A household's `options` on an island. A battery forecasts `horizon_steps` of 0."""

    horizon_steps: int
    voltage_min_pu: float
    voltage_max_pu: float


class Forecasting(Policy):
    disclosure = Disclosure.EQUIPMENT_AND_STATE

    def __init__(self, home: Household, forecaster: Forecaster, journal: Journal) -> None:
        super().__init__(home, forecaster, journal)
        self._options = options = ConverterOptions.model_validate(home.options)
        window_s = 0 if options.forecast == "perfect" else options.average_s
        self._window = max(1, round(window_s / home.step_s))
        self._seen: deque[tuple[float, float]] = deque(maxlen=self._window)

    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        if self._options.horizon_steps:
            self._seen.append((measured.load_kw, measured.pv_kw))
            load_kw, pv_kw = (tuple(each.tolist()) for each in self._expected(now_s).clip(0))
            zero = (0.0,) * len(load_kw)
            series = load_kw, zero, pv_kw, zero, zero, zero
            self.outbox.append(Forecast(self.home.name, now_s, self.home.step_s, *series))
        return IDLE

    def _expected(self, now_s: float) -> Floats:
        """`(2, steps)` of load and PV. The coordinator holds the last value to its horizon."""
        window, step_s = self._window, self.home.step_s
        if self._options.uses_future:
            steps = self._options.horizon_steps + window - 1
            future = self.forecaster.predict(
                step_edges_s(now_s - window // 2 * step_s, step_s, steps)
            )
            assert future is not None
            return np.array([np.convolve(kw, np.ones(window) / window, "valid") for kw in future])
        return np.asarray(np.mean(self._seen, axis=0)[:, None])
