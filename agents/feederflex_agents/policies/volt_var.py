"""Self-consumption, with the PV inverter on local volt-var and volt-watt curves."""

from itertools import pairwise
from operator import mul
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.forecasts import Forecaster
from feederflex_agents.household import Household
from feederflex_agents.planner.piecewise import Piecewise
from feederflex_agents.policies.rule import SelfConsumption
from feederflex_physics.converter import clip
from feederflex_physics.settings import Settings
from feederflex_protocols.journal import Journal

Points = list[list[float]]


def _australian(
    volts: tuple[int, ...], inject: float, absorb: float, limit_v: int
) -> tuple[Points, Points]:
    """The standard gives volts, at a nominal 230."""
    volt_var = [[v / 230, q] for v, q in zip(volts, (-inject, 0, 0, absorb), strict=True)]
    return volt_var, [[limit_v / 230, 1], [260 / 230, 0.2]]


# Volt-var, then volt-watt: voltage in per unit against a share of the rating, positive absorbed.
PRESETS: dict[str, tuple[Points, Points]] = {
    # IEEE 1547-2018, category B. Volt-watt ends at the inverter's least power, which for PV is 0.
    "ieee-1547": ([[0.92, -0.44], [0.98, 0], [1.02, 0], [1.08, 0.44]], [[1.06, 1], [1.1, 0]]),
    # AS/NZS 4777.2:2020, regions Australia A, B and C.
    "as-4777-a": _australian((207, 220, 240, 258), 0.44, 0.6, 253),
    "as-4777-b": _australian((205, 220, 235, 255), 0.3, 0.4, 250),
    "as-4777-c": _australian((215, 230, 240, 255), 0.44, 0.6, 253),
}


def _is_curve(points: Points) -> Points:
    if not points or any(len(point) != 2 or abs(point[1]) > 1 for point in points):
        raise ValueError("should be points [voltage in pu, share of the rating from -1 to 1]")
    if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
        raise ValueError("the voltages should rise")
    return points


Curve = Annotated[Points, Field(max_length=20), AfterValidator(_is_curve)]


class VoltVarOptions(Settings):
    preset: Literal["ieee-1547", "as-4777-a", "as-4777-b", "as-4777-c"] = "ieee-1547"
    volt_var: Curve | None = None
    volt_watt: Curve | None = None


class Settler:
    """Moves towards a target that its own moves, and its neighbours', push the other way.

    The voltage is a step old, so jumping to the curve overshoots once the feeder's gain passes
    1. No fixed filter suits every feeder: this one halves its pace whenever the error changes
    sign, and quickens while it does not.
    """

    _FASTEST, _SLOWEST, _QUICKEN = 0.7, 1e-3, 1.15

    def __init__(self, value: float) -> None:
        self.value = value
        self._pace, self._error = self._FASTEST, 0.0

    def toward(self, target: float) -> float:
        error = target - self.value
        change = 0.5 if error * self._error < 0 else self._QUICKEN
        self._pace, self._error = clip(change * self._pace, self._SLOWEST, self._FASTEST), error
        self.value += self._pace * error
        return self.value


class VoltVar(SelfConsumption):
    def __init__(self, home: Household, forecaster: Forecaster, journal: Journal) -> None:
        super().__init__(home, forecaster, journal)
        options = VoltVarOptions.model_validate(home.options)
        volt_var, volt_watt = PRESETS[options.preset]
        self._volt_var, self._volt_watt = (
            Piecewise([v for v, _ in points], [share for _, share in points])
            for points in (options.volt_var or volt_var, options.volt_watt or volt_watt)
        )
        self._kvar, self._limit_kw = Settler(0.0), Settler(home.installation.pv_kva)

    def decide(self, now_s: float, measured: Measurement) -> Setpoint:
        installation = self.home.installation
        inverter = installation.inverter
        if inverter is None:
            return super().decide(now_s, measured)
        voltage_pu = sum(map(mul, measured.voltage_pu, installation.pv_shares))
        limit_kw = self._limit_kw.toward(
            inverter.rating_kva * max(self._volt_watt.at(voltage_pu), 0)
        )
        pv_kw = min(measured.pv_kw, limit_kw)
        # The curve takes the place of a power factor that the inverter has of its own.
        wanted_kvar = inverter.rating_kva * self._volt_var.at(voltage_pu) - inverter.own_kvar(pv_kw)
        wanted_kvar = clip(wanted_kvar, *inverter.kvar_range(pv_kw))
        battery_kw = pv_kw - measured.load_kw if installation.battery else 0.0
        return Setpoint(battery_kw, limit_kw, self._kvar.toward(wanted_kvar))
