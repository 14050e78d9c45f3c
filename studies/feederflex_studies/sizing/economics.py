"""What an investment in storage is worth. Savings arrive at the end of each year of its life."""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

YEAR_HOURS = 8760


def annuity(years: float, interest: float) -> float:
    """The present value of 1 a year: `(1 - (1 + r)^-years) / r`. `years` need not be whole."""
    return -math.expm1(-years * math.log1p(interest)) / interest if interest else years


def lifetime_years(fade_per_year: float, end_of_life: float, calendar_years: float) -> float:
    """Until the share `end_of_life` of the capacity is left, and at most the calendar life."""
    return (
        min((1 - end_of_life) / fade_per_year, calendar_years) if fade_per_year else calendar_years
    )


@dataclass(frozen=True)
class Investment:
    capacity_kwh: float
    battery_cost: float
    yearly_saving: float
    years: float

    def npv(self, interest: float) -> float:
        outlay = self.battery_cost * self.capacity_kwh
        return self.yearly_saving * annuity(self.years, interest) - outlay

    def break_even_cost(self, interest: float) -> float:
        """The battery cost, per kWh, at which these same batteries just pay."""
        return self.yearly_saving * annuity(self.years, interest) / self.capacity_kwh

    def irr(self) -> float | None:
        """The interest at which the NPV is zero. `None` if the batteries earn next to nothing."""
        lowest, highest = -0.99, self.yearly_saving / (self.battery_cost * self.capacity_kwh)
        if self.npv(lowest) <= 0:
            return None
        return float(brentq(self.npv, lowest, 2 * highest))
