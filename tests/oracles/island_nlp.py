"""An island's non-convex problem, solved by Ipopt: exact powers, voltages and cells.

It is written from the circuit laws in volts and amps, with the bus voltages as variables, and
shares no equation with the product. It does share its prices and margins.
"""

import casadi as ca
import numpy as np

from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.strategies.microgrid.plan import Plan, nominal_plan
from feederflex_coordinator.strategies.microgrid.problem import CURTAILMENT_PRICE, SHEDDING_PRICE

RECOVERY_SHARE = 0.002


def open_circuit_v(s):
    return 3.685 - 1.031 * ca.exp(-35 * s) + 0.2156 * s - 0.1178 * s**2 + 0.3201 * s**3


def cell_ohm(s):
    fading = 0.1562 * ca.exp(-24.37 * s) + 0.3208 * ca.exp(-29.14 * s) + 6.603 * ca.exp(-155.2 * s)
    return 0.17099 + fading


def times(number, pair):
    return ca.DM([[number.real, -number.imag], [number.imag, number.real]]) @ pair


class IslandNlp:
    """Built once. `plan` stands in for the product's, when every agent is present."""

    def __init__(self, site):
        self.site, self.island = site, site.network
        island, steps = site.network, site.settings.horizon_steps
        count, packs = len(island.converters), len(island.packs)
        self.nodes, self.pv = count + len(island.buses), island.of_kind("pv")
        # Voltages, the share shed, power curtailed, cell currents, and states of charge.
        self.edges = np.cumsum([0, 2 * self.nodes, 1, self.pv.sum(), packs, packs]).tolist()
        x = ca.SX.sym("x", self.edges[-1], steps)
        data = ca.SX.sym("data", count + len(island.resistors), steps)
        start = before = ca.SX.sym("soc", packs)
        rows, objective, power_kw = [], 0, []
        for t in range(steps):
            *parts, soc = ca.vertsplit(x[:, t], self.edges)
            cost, kw = self._stage(rows, data[:, t], *parts, before, soc)
            objective, before = objective + cost, soc
            power_kw.append(kw)
        values, self.lower, self.upper = zip(*rows, strict=True)
        given = ca.vertcat(ca.vec(data), start)
        problem = {"x": ca.vec(x), "p": given, "f": objective, "g": ca.vertcat(*values)}
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6}}
        self.solver = ca.nlpsol("island", "ipopt", problem, options)
        self.power_kw = ca.Function("power", [ca.vec(x), given], [ca.horzcat(*power_kw).T])
        self.last = self.start_from(nominal_plan(steps, count))
        self.objective_kw = np.nan

    def start_from(self, plan):
        x = np.zeros((len(plan.shed), self.edges[-1]))
        voltage = np.repeat(plan.voltage_pu.mean(axis=1, keepdims=True), self.nodes, axis=1)
        voltage[:, : plan.voltage_pu.shape[1]] = plan.voltage_pu
        x[:, : self.edges[1]], x[:, self.edges[1]] = voltage.view(float), plan.shed
        return x

    def plan(self, now, start=None):
        """From `start`, or else from the last solution. Leaves the mean cost in `objective_kw`."""
        x = np.vstack([self.last[1:], self.last[-1]]) if start is None else self.start_from(start)
        _, shed, curtailed, amps, soc, _ = self.edges
        low, high = np.full((2, *x.shape), [[[-np.inf]], [[np.inf]]])
        low[:, shed:amps], high[:, shed] = 0, 1
        high[:, curtailed:amps] = now.wanted_kw[:, self.pv]
        low[:, amps:soc], high[:, amps:soc] = -8, 8  # well short of the quadratic's other root
        low[:, soc:], high[:, soc:] = self._soc_range(now.soc, len(x))
        x[:, soc:] = now.soc
        given = np.r_[np.hstack([now.wanted_kw, now.load_kw]).ravel(), now.soc]
        bounds = {"lbx": low.ravel(), "ubx": high.ravel(), "lbg": self.lower, "ubg": self.upper}
        result = self.solver(x0=x.ravel(), p=given, **bounds)
        self.last = np.array(result["x"]).reshape(x.shape)
        self.objective_kw = float(result["f"]) / len(x)
        power_kw = np.array(self.power_kw(result["x"], given))
        return Plan(
            Outcome.OPTIMAL if self.solver.stats()["success"] else Outcome.FAILED,
            self.last[:, : 2 * power_kw.shape[1]].copy().view(complex),
            power_kw,
            0 * power_kw,
            np.where(self.last[:, shed] > 1e-5, self.last[:, shed].clip(max=1), 0),
        )

    def _soc_range(self, soc, steps):
        packs, margin = self.island.packs, self.site.settings.soc_margin
        amps = np.array([1000 * p.power_kw / p.cells for p in packs]) / np.ravel(
            open_circuit_v(soc).full()
        )
        back = np.outer(
            1 + np.arange(steps), RECOVERY_SHARE * amps * self.site.step_s / 3600 / 0.86
        )
        return (
            np.minimum([pack.soc_min + margin for pack in packs], soc + back),
            np.maximum([pack.soc_max - margin for pack in packs], soc - back),
        )

    def _stage(self, rows, data, voltages, shed, curtailed, cell_amps, before, after):
        """Adds one step's constraints to `rows`. Returns its cost and its converters' powers."""
        island, count = self.island, len(self.island.converters)
        omega, phase_v = 2 * np.pi * island.frequency_hz, island.voltage_v / np.sqrt(3)
        spare, (low_pu, high_pu) = 1 - self.site.settings.current_margin, self.site.target_band_pu
        volts = [phase_v * each for each in ca.vertsplit(voltages, 2)]
        leaving, loss_w = [0] * self.nodes, 0
        branches = [
            (k, count + c.bus, c.filter.coupling_resistance_ohm, c.filter.coupling_inductance_h)
            for k, c in enumerate(island.converters)
        ] + [
            (count + e.start, count + e.end, e.resistance_ohm, e.inductance_h) for e in island.lines
        ]
        for start, end, ohms, henries in branches:
            amps = times(1 / complex(ohms, omega * henries), volts[start] - volts[end])
            leaving[start], leaving[end] = leaving[start] + amps, leaving[end] - amps
            loss_w += 3 * ohms * ca.sumsqr(amps)
        for k, resistor in enumerate(island.resistors):
            siemens = (1 - shed) * 1000 * data[count + k] / island.voltage_v**2
            leaving[count + resistor.bus] += siemens * volts[count + resistor.bus]
        rows += [(part / 10, 0, 0) for each in leaving[count:] for part in ca.vertsplit(each)]
        rows += [(ca.sumsqr(each / phase_v), low_pu**2, high_pu**2) for each in volts]
        rows.append((sum(each[1] for each in volts[:count]), 0, 0))
        demand_kw, power_kw, pv, battery = sum(ca.vertsplit(data)[count:]), [], 0, 0
        for k, converter in enumerate(island.converters):
            amps = leaving[k] + times(1j * omega * converter.filter.capacitance_f, volts[k])
            heat_w = 3 * converter.filter.resistance_ohm * ca.sumsqr(amps)
            kw, loss_w = (3 * ca.dot(volts[k], amps) + heat_w) / 1000, loss_w + heat_w
            rows.append((ca.sumsqr(amps / converter.current_a), -np.inf, spare**2))
            power_kw.append(kw)
            if pack := converter.pack:
                i, middle = cell_amps[battery], (before[battery] + after[battery]) / 2
                drawn_ah = i * self.site.step_s / 3600
                cell_w = (open_circuit_v(middle) - cell_ohm(middle) * i) * i
                rows.append((kw - pack.cells * cell_w / 1000, 0, 0))
                rows.append((100 * (after[battery] - before[battery] + drawn_ah / 0.86), 0, 0))
                rows.append((kw / pack.power_kw, -spare, spare))
                loss_w, battery = loss_w + pack.cells * cell_ohm(middle) * i**2, battery + 1
            elif converter.kind == "pv":
                rows.append((kw + curtailed[pv] - data[k], 0, 0))
                pv += 1
            else:
                rows.append((kw - (1 - shed) * data[k], 0, 0))
                demand_kw -= data[k]
        priced = CURTAILMENT_PRICE * ca.sum1(curtailed) + SHEDDING_PRICE * shed * demand_kw
        return loss_w / 1000 + priced, ca.vertcat(*power_kw)


def true_cost_kw(site, now, plan):
    """A plan's mean cost, by the product's nonlinear model, which OpenDSS has checked."""
    island, soc = site.network, now.soc.copy()
    impedance = island.bus_impedance(now.load_kw * (1 - plan.shed[:, None]))
    node_pu = island.node_voltages(plan.voltage_pu[:, None], impedance)[:, 0]
    power_kw, total = island.power_kw(node_pu), island.loss_kw(node_pu).sum()
    for step_kw in power_kw[:, island.of_kind("battery")]:
        for k, pack in enumerate(island.packs):
            soc[k], loss_kw = pack.run(soc[k], step_kw[k], site.step_s / 3600)
            total += loss_kw
    total += CURTAILMENT_PRICE * (now.wanted_kw - plan.power_kw)[:, island.of_kind("pv")].sum()
    demand_kw = now.load_kw.sum(axis=1) - now.wanted_kw.clip(max=0).sum(axis=1)
    return (total + SHEDDING_PRICE * plan.shed @ demand_kw) / len(plan.shed)
