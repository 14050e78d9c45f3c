"""What the controller starts from, and what it comes to."""

from dataclasses import dataclass, replace

import numpy as np

from feederflex_coordinator.opf.model import Outcome
from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.island.network import Island


@dataclass(frozen=True)
class Situation:
    """What is known now, and expected over the horizon.

    `wanted_kw`, `(steps, converters)`, is PV's available power, or less a constant-power load's
    demand. `load_kw` is `(steps, resistors)`. `soc` and the last step's `battery_kw`, positive when
    discharging, are `(batteries,)`. `present` marks the converters, then the resistors, that obey.
    """

    wanted_kw: Floats
    load_kw: Floats
    soc: Floats
    battery_kw: Floats
    present: Booleans


@dataclass(frozen=True)
class Plan:
    """`shed` is `(steps,)`, the share of the loads to go without. The rest is for each converter.

    `price` is what one more kW from a converter would add to the objective, besides network losses.
    """

    outcome: Outcome
    voltage_pu: Complexes
    power_kw: Floats
    price: Floats
    shed: Floats

    def shifted(self) -> "Plan":
        """The same plan, seen one step later."""
        later = np.minimum(np.arange(len(self.shed)) + 1, len(self.shed) - 1)
        arrays = self.voltage_pu[later], self.power_kw[later], self.price[later], self.shed[later]
        return Plan(self.outcome, *arrays)

    def failed(self) -> "Plan":
        return replace(self, outcome=Outcome.FAILED)


def nominal_plan(steps: int, converters: int) -> Plan:
    flat = np.zeros((steps, converters))
    return Plan(Outcome.OPTIMAL, np.ones_like(flat, dtype=complex), flat, flat, np.zeros(steps))


def node_voltages(island: Island, now: Situation, plan: Plan) -> tuple[Complexes, Complexes]:
    """The plan's exact `(steps, 1, nodes)`, and the `bus_impedance` of each step."""
    sheddable = now.present[len(island.converters) :]
    impedance = island.bus_impedance(now.load_kw * (1 - plan.shed[:, None] * sheddable))
    return island.node_voltages(plan.voltage_pu[:, None], impedance), impedance
