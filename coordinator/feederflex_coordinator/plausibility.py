"""Tells what a home cannot truly have said. A lie within these bounds still passes."""

import math
from collections.abc import Iterable

from feederflex_coordinator.fleet import battery_of
from feederflex_coordinator.roster import Roster
from feederflex_physics.errors import InputError
from feederflex_protocols.messages import PLAUSIBLE_PU, Equipment, Report

# Power that would move its own port's voltage this far is more than the cables could carry.
_IMPOSSIBLE_PU = 0.75


class Plausibility:
    def __init__(self, roster: Roster) -> None:
        self._most_kva = {
            name: _IMPOSSIBLE_PU / max(pu_per_kva, 1e-12)
            for name, pu_per_kva in roster.pu_per_kva.items()
        }

    def of_powers(self, household: str, phases: int, *series: Iterable[float]) -> bool:
        """Each value is a total over `phases` of the home's ports."""
        most_kva = phases * self._most_kva[household]
        return all(abs(power) < most_kva for powers in series for power in powers)

    def of_report(self, report: Report) -> bool:
        lowest_pu, highest_pu = PLAUSIBLE_PU
        for voltage_pu in report.voltage_pu:
            if not lowest_pu <= voltage_pu <= highest_pu:
                return False
        name, phases, state = report.household, len(report.grid_kw), report.state
        if state and not self.of_powers(name, phases, (state.load_kw, state.pv_kw)):
            return False
        # One norm over both steps and all phases, since this runs for every report.
        powers = report.grid_kw + report.grid_kvar + report.next_kw + report.next_kvar
        return math.hypot(*powers) < self._most_kva[name] * math.sqrt(2 * phases)


def equipment_fault(equipment: Equipment | None) -> str:
    """Why no such battery can exist, or nothing."""
    try:
        if equipment and equipment.battery:
            battery_of(equipment.battery).losses()
    except InputError as error:
        return str(error)
    return ""
