"""The baseline controller, which has no forecast."""

import numpy as np

from feederflex_physics.arrays import Floats
from feederflex_studies.sizing.case import Case

# The paper empties the batteries "in the morning". These hours of the wall clock are assumed.
EMPTYING_HOURS = (4, 8)


def heuristic_schedule(case: Case, capacity_kwh: Floats, hour_of_day: Floats) -> Floats:
    """Each battery stores its home's surplus, covers its deficit, and is emptied in the morning.

    It returns the power, `(hours, sites)`.
    """
    fleet, (begins, ends) = case.fleet, EMPTYING_HOURS
    surplus_kw = (case.pv_kw - case.load_kva.real)[:, fleet.battery_homes]
    efficiency = np.array([each.efficiency for each in fleet.batteries])
    most_kw = np.minimum(fleet.battery_kw, case.c_rate * capacity_kwh)
    usable_kwh = np.diff(case.soc_range, axis=0)[0] * capacity_kwh
    stored_kwh, schedule_kw = np.zeros(case.sites), np.empty_like(surplus_kw)
    for step, hour in enumerate(hour_of_day.tolist()):
        wanted_kw, deliverable_kw = surplus_kw[step], stored_kwh * efficiency
        if begins <= hour < ends:
            wanted_kw = np.minimum(wanted_kw, -deliverable_kw / np.ceil(ends - hour))
        room_kw = (usable_kwh - stored_kwh) / efficiency
        power_kw = np.clip(
            wanted_kw, -np.minimum(most_kw, deliverable_kw), np.minimum(most_kw, room_kw)
        )
        stored_kwh += power_kw * np.where(power_kw > 0, efficiency, 1 / efficiency)
        schedule_kw[step] = power_kw
    return schedule_kw
