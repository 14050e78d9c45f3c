"""One battery, lumped or at one place on a feeder, and its flattest schedule."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.strategies.flatten.options import Aim
from feederflex_inputs.net_load import NetLoad
from feederflex_physics.battery import Battery
from feederflex_physics.errors import RunError
from feederflex_physics.wall_clock import HOUR_S
from feederflex_studies.flatten.corridor import Corridor, Flattener, Response
from feederflex_studies.flatten.options import Options
from feederflex_studies.flatten.place import Place

# No flat schedule needs more power than this many times the largest load or target.
_UNLIMITED = 4
_VOLTAGE_TOLERANCE_PU = 1e-5
DIGITS = 4  # of a band in kW, so that flat is exactly 0


@dataclass(frozen=True)
class Case:
    flattener: Flattener
    corridor: Corridor
    place: Place | None

    @classmethod
    def of(cls, load: NetLoad, options: Options, place: Place | None) -> Self:
        """If the battery cannot hold the voltage limits, it is only kept from doing harm."""
        largest_kw = max(np.abs(load.load_kw).max(), abs(options.target_kw or 0), 1.0)
        power_kw = min(options.power_kw or np.inf, _UNLIMITED * float(largest_kw))
        battery = Battery(
            options.capacity_kwh, power_kw, options.efficiency, options.soc_min, options.soc_max
        )
        soc = options.soc_min if options.soc is None else options.soc
        for response in _responses(load, place, power_kw, options.voltage_support):
            flattener = Flattener(response, battery, soc)
            if corridor := flattener.corridor():
                return cls(flattener, corridor, place)
        raise RunError("no schedule was found, although an idle battery is one")

    def result(self, aim: Aim) -> dict[str, Any]:
        """On a feeder, the band and the voltages are those of the AC power flow."""
        flattener, place = self.flattener, self.place
        load_kw, capacity_kwh = flattener.response.idle_kw, flattener.battery.capacity_kwh
        target_kw = self.corridor.target_kw(aim, load_kw)
        battery_kw, energy_kwh = flattener.schedule(self.corridor, target_kw)
        grid_kw, outcome, voltages = load_kw + battery_kw, Outcome.OPTIMAL, {}
        if place:
            flow = place.flow(battery_kw)
            outside = place.excess_pu(flow) > _VOLTAGE_TOLERANCE_PU
            grid_kw, outcome = flow.grid_kw, Outcome.RELAXED if outside.any() else outcome
            voltages = {
                "voltage_limits_pu": list(place.limits_pu),
                "steps_outside_limits": int(outside.sum()),
                "voltage_min_pu": flow.voltage_pu.min(axis=1).tolist(),
                "voltage_max_pu": flow.voltage_pu.max(axis=1).tolist(),
                "idle_voltage_min_pu": place.idle.voltage_pu.min(axis=1).tolist(),
                "idle_voltage_max_pu": place.idle.voltage_pu.max(axis=1).tolist(),
            }
        soc = energy_kwh / capacity_kwh if capacity_kwh else np.full(len(load_kw), flattener.soc)
        return {
            "band_kw": round(float(np.abs(grid_kw - target_kw).max()), DIGITS),
            "target_kw": round(target_kw, DIGITS),
            "outcome": str(outcome),
            "load_kw": load_kw.tolist(),
            "battery_kw": (battery_kw + 0.0).tolist(),
            "grid_kw": grid_kw.tolist(),
            "soc": soc.tolist(),
            **voltages,
        }


def _responses(
    load: NetLoad, place: Place | None, power_kw: float, voltage_support: bool
) -> Iterator[Response]:
    """The strictest first. The last always lets the battery be idle."""
    if place is None:
        yield Response.lumped(load.load_kw, load.step_s / HOUR_S, power_kw)
        return
    if voltage_support and (response := place.holding_limits(power_kw)):
        yield response
    yield place.doing_no_harm(power_kw)
