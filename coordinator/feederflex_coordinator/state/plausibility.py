"""Tells what a home cannot truly have said. A lie within these bounds still passes."""

from collections.abc import Iterable
from math import hypot, sqrt

from feederflex_coordinator.state.fleet import battery_of
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.roster import Roster
from feederflex_physics.errors import InputError
from feederflex_protocols.messages import PLAUSIBLE_PU, Equipment, Report

# Power that would move its own port's voltage this far is more than the cables could carry.
_IMPOSSIBLE_PU = 0.75
_LOWEST_PU, _HIGHEST_PU = PLAUSIBLE_PU
# By the number of phases: the norm of 1 kVA on each of them, in each of two steps.
_NORM_OF_ONES = [sqrt(2 * phases) for phases in range(4)]


class Plausibility:
    def __init__(self, roster: Roster) -> None:
        self.most_kva = {
            name: _IMPOSSIBLE_PU / max(pu_per_kva, 1e-12)
            for name, pu_per_kva in roster.pu_per_kva.items()
        }

    def of_powers(self, household: str, phases: int, *series: Iterable[float]) -> bool:
        """Each value is a total over `phases` of the home's ports."""
        most_kva = phases * self.most_kva[household]
        return all(abs(power) < most_kva for powers in series for power in powers)

    def fault_in(self, report: Report, member: Member) -> str:
        """Why a member's report must be set aside, or nothing."""
        last, state = member.report, report.state
        # In most steps a home says what it said before, and that has passed.
        repeated = (
            last is not None
            and report.voltage_pu == last.voltage_pu
            and report.grid_kw == last.grid_kw
            and report.grid_kvar == last.grid_kvar
            and report.next_kw == last.next_kw
            and report.next_kvar == last.next_kvar
        )
        if not repeated and (fault := self._fault_in_phases(report, len(member.hello.phases))):
            return fault
        if last is not None and report.time_s <= last.time_s:
            return "stale"
        if state is None:
            return ""
        powers_kw, phases = (state.load_kw, state.pv_kw), len(member.hello.phases)
        return "" if self.of_powers(report.household, phases, powers_kw) else "implausible"

    def _fault_in_phases(self, report: Report, phases: int) -> str:
        voltage_pu, kw, kvar = report.voltage_pu, report.grid_kw, report.grid_kvar
        next_kw, next_kvar = report.next_kw, report.next_kvar
        if not phases == len(voltage_pu) == len(kw) == len(kvar) == len(next_kw) == len(next_kvar):
            return "wrong-phases"
        for each_pu in voltage_pu:
            if not _LOWEST_PU <= each_pu <= _HIGHEST_PU:
                return "implausible"
        # One norm over both steps and all phases, since this may run for every report.
        most_kva = self.most_kva[report.household] * _NORM_OF_ONES[phases]
        return "" if hypot(*kw + kvar + next_kw + next_kvar) < most_kva else "implausible"


def equipment_fault(equipment: Equipment | None) -> str:
    """Why no such battery can exist, or nothing."""
    try:
        if equipment and equipment.battery:
            battery_of(equipment.battery).losses()
    except InputError as error:
        return str(error)
    return ""
