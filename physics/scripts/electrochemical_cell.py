"""Stationary ageing rates of a LiCoO2 cell, from PyBaMM's porous-electrode model.

The parameters are `Ramadass2004`, with reaction-limited growth of the solid-electrolyte interphase
(SEI). The side reaction depends on the anode's present potential, so it is a function of current
and state of charge already. It drifts only as the cell loses lithium. A life is therefore cut into
equal losses of lithium, a cell is simulated in the middle of each, and their durations are added.
"""

import os

import numpy as np
from duties import END_OF_LIFE_FADE, TEMPERATURE_C, Duty, Floats, Leg, cell_c_rate
from scipy.optimize import brentq

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # read on import
import pybamm

STAGES_OF_LIFE = 4
CATHODE_FILL_BETWEEN_POLES = (0.885, 0.40)
AH_PER_MOL = 96485.33212 / 3600
ANODE = "Initial concentration in negative electrode [mol.m-3]"
CATHODE = "Initial concentration in positive electrode [mol.m-3]"
CURRENT = "Current function [A]"
SIDE_REACTION = "Side reaction current [A]"
SEI_CURRENT_DENSITY = (
    "X-averaged negative electrode SEI volumetric interfacial current density [A.m-3]"
)
LITHIUM_LOST = "Loss of lithium to negative SEI [mol]"


def _anode_window(
    values: pybamm.ParameterValues, lithium_ah: float, anode_ah: float, cathode_ah: float
) -> Floats:
    """How full the anode is when the cell rests at its lowest and at its highest voltage.

    The fit of the cathode's potential has poles, and for an aged cell PyBaMM's own solver finds a
    root beyond one of them. This search stays between the poles.
    """

    def volts_above(fill: float, target_v: float) -> float:
        cathode_fill = (lithium_ah - anode_ah * fill) / cathode_ah
        cathode = values["Positive electrode OCP [V]"](pybamm.Scalar(cathode_fill))
        anode = values["Negative electrode OCP [V]"](pybamm.Scalar(fill))
        return float((cathode - anode).evaluate()) - target_v

    low, high = (lithium_ah - cathode_ah * np.array(CATHODE_FILL_BETWEEN_POLES)) / anode_ah
    ends_v = [values[f"Open-circuit voltage at {end} SOC [V]"] for end in ("0%", "100%")]
    return np.array([brentq(volts_above, max(low, 1e-3), high, args=(v,)) for v in ends_v])


class AgedCell:
    """The cell after it has lost some lithium. State of charge spans what capacity is left."""

    def __init__(self, lost_ah: float) -> None:
        values = pybamm.ParameterValues("Ramadass2004")
        values["Ambient temperature [K]"] = 273.15 + TEMPERATURE_C
        symbols = pybamm.LithiumIonParameters()
        anode_ah, cathode_ah = values.evaluate(symbols.n.Q_init), values.evaluate(symbols.p.Q_init)
        lithium_ah = values.evaluate(symbols.Q_Li_particles_init) - lost_ah
        anode_fill = _anode_window(values, lithium_ah, anode_ah, cathode_ah)
        cathode_fill = (lithium_ah - anode_ah * anode_fill) / cathode_ah
        self.capacity_ah = float(anode_ah * (anode_fill[1] - anode_fill[0]))
        self._anode = anode_fill * values[ANODE.replace("Initial", "Maximum")]
        self._cathode = cathode_fill * values[CATHODE.replace("Initial", "Maximum")]

        # The map needs a value at every point, also where a real charger would have tapered.
        values.update({"Lower voltage cut-off [V]": 2.0, "Upper voltage cut-off [V]": 4.7})
        values.update(dict.fromkeys((ANODE, CATHODE, CURRENT), "[input]"))
        self._values = values
        self._simulation: pybamm.Simulation | None = None

    def _run(self, legs: Duty) -> list[pybamm.Solution]:
        """Simulate the legs one after another, from rest."""
        if self._simulation is None:
            model = pybamm.lithium_ion.DFN({"SEI": "reaction limited"})
            anode_m3 = model.param.n.L * model.param.A_cc
            model.variables[SIDE_REACTION] = -model.variables[SEI_CURRENT_DENSITY] * anode_m3
            solver = pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-8)
            self._simulation = pybamm.Simulation(
                model, parameter_values=self._values, solver=solver
            )
        inputs = {
            ANODE: np.interp(legs[0].soc_from, [0, 1], self._anode),
            CATHODE: np.interp(legs[0].soc_from, [0, 1], self._cathode),
        }
        solutions: list[pybamm.Solution] = []
        for leg in legs:
            inputs = {**inputs, CURRENT: -leg.cell_c_rate * self.capacity_ah}
            if solutions:
                solution = self._simulation.step(
                    3600 * leg.hours, inputs=inputs, starting_solution=solutions[-1], save=False
                )
            else:
                solution = self._simulation.solve([0, 3600 * leg.hours], inputs=inputs)
            solutions.append(solution)
        return solutions

    def side_reaction_a(self, c_rate: float, socs: Floats) -> Floats:
        """The SEI current as a sweep at constant current passes each state of charge."""
        if c_rate == 0:
            rests = (self._run((Leg(0.1, soc, soc),))[0] for soc in socs)
            return np.array([rest[SIDE_REACTION].entries[-1] for rest in rests])
        start = 0.0 if c_rate > 0 else 1.0
        leg = Leg(1 / abs(cell_c_rate(c_rate)), start, 1 - start)
        (sweep,) = self._run((leg,))
        # A fast discharge meets the voltage limit just short of empty; its last value then holds.
        seconds = np.minimum(3600 * leg.hours * abs(socs - start), sweep.t[-1])
        return np.array([float(sweep[SIDE_REACTION](t)) for t in seconds])

    def mean_side_reaction_a(self, duty: Duty) -> float:
        solutions = self._run(duty)
        if any(solution.termination != "final time" for solution in solutions):
            raise RuntimeError("the cell met a voltage limit during the duty")
        lost_mol = solutions[-1][LITHIUM_LOST].entries[-1] - solutions[0][LITHIUM_LOST].entries[0]
        return float(AH_PER_MOL * lost_mol / sum(leg.hours for leg in duty))


class ElectrochemicalCell:
    def __init__(self) -> None:
        new_ah = AgedCell(0.0).capacity_ah
        worn_ah = (1 - END_OF_LIFE_FADE) * new_ah
        lost_ah = brentq(lambda ah: AgedCell(ah).capacity_ah - worn_ah, 0, new_ah / 2, xtol=1e-5)
        self._stage_ah = lost_ah / STAGES_OF_LIFE
        self._stages = [AgedCell((i + 0.5) * self._stage_ah) for i in range(STAGES_OF_LIFE)]

    def fade_per_hour(self, c_rates: Floats, socs: Floats) -> Floats:
        """The map, `(c_rates, socs)`."""
        amps = np.array([[cell.side_reaction_a(c, socs) for c in c_rates] for cell in self._stages])
        return END_OF_LIFE_FADE / (self._stage_ah / amps).sum(axis=0)

    def life_hours(self, duty: Duty) -> float:
        """Simulate the whole day at each stage of life, and count the lithium in the SEI."""
        return sum(self._stage_ah / cell.mean_side_reaction_a(duty) for cell in self._stages)
