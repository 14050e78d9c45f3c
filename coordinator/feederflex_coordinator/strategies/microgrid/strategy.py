"""Model predictive control of an island: a d-q voltage for each converter, every step."""

from collections.abc import Mapping

import numpy as np

from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.site import Site
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.strategies.base import Strategy
from feederflex_coordinator.strategies.microgrid.mpc import Mpc
from feederflex_coordinator.strategies.microgrid.plan import Plan, Situation
from feederflex_physics.arrays import Floats
from feederflex_physics.island.cell import LOWEST_SOC
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request

# PV that is planned within this of its available power is left to deliver all of it.
_CURTAILED_KW = 0.01


class Microgrid(Strategy):
    """An agent that falls silent is taken to be in fallback, with the load or PV last expected."""

    def __init__(self, site: Site, journal: Journal) -> None:
        self.journal, self.outbox = journal, []  # an island has a site, and no `feeder`
        self._site, self._island = site, site.network
        self._mpc = Mpc(site)
        units = len(self._island.households)
        self._net_kw = np.zeros((site.settings.horizon_steps, units))
        self._soc, self._battery_kw = np.full(units, 0.5), np.zeros(units)
        self._batteries = np.flatnonzero(self._island.of_kind("battery"))

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        now = self._situation(now_s, members)
        if not now.present[self._batteries].any():
            self.journal.note(now_s, "mpc.no-battery", detail="no battery is there to be commanded")
            return {}
        plan = self._mpc.plan(now)
        self.journal.note(now_s, f"mpc.{plan.outcome}")
        return {} if plan.outcome is Outcome.FAILED else self._requests(now, plan)

    def _situation(self, now_s: float, members: Mapping[str, Member]) -> Situation:
        present = np.zeros(len(self._soc), dtype=bool)
        self._net_kw = np.vstack([self._net_kw[1:], self._net_kw[-1]])
        for k, name in enumerate(self._island.households):
            member = members.get(name)
            if member and member.report and (state := member.report.state):
                present[k] = True
                self._soc[k], self._battery_kw[k] = max(state.soc, LOWEST_SOC), -state.battery_kw
                measured_kw = state.pv_kw - max(state.load_kw, 0)
                self._net_kw[:, k] = self._expected_kw(now_s, member, measured_kw)
        converters = len(self._island.converters)
        wanted_kw = self._net_kw[:, :converters]
        return Situation(
            wanted_kw.clip(min=0) * self._island.of_kind("pv")
            + wanted_kw.clip(max=0) * self._island.of_kind("load"),
            -self._net_kw[:, converters:].clip(max=0),
            self._soc[self._batteries],
            self._battery_kw[self._batteries],
            present,
        )

    def _expected_kw(self, now_s: float, member: Member, measured_kw: float) -> Floats:
        """PV less load, at each step of the horizon."""
        site, steps = self._site, len(self._net_kw)
        if (forecast := member.forecast) is None:
            return np.full(steps, measured_kw)
        middles_s = now_s + member.clock_ahead_s + site.step_s * (np.arange(steps) + 0.5)
        intervals = ((middles_s - forecast.start_s) // forecast.step_s).astype(int)
        net_kw: Floats = np.subtract(forecast.pv_kw, forecast.load_kw).take(intervals, mode="clip")
        if site.settings.first_step == "measured":
            net_kw[0] = measured_kw
        return net_kw

    def _requests(self, now: Situation, plan: Plan) -> dict[str, Request]:
        share = 1 - float(plan.shed[0])
        requests = dict.fromkeys(self._island.households, Request(load_share=share))
        for k, converter in enumerate(self._island.converters):
            voltage_pu, power_kw = complex(plan.voltage_pu[0, k]), float(plan.power_kw[0, k])
            curtails = converter.kind == "pv" and power_kw < now.wanted_kw[0, k] - _CURTAILED_KW
            requests[converter.name] = Request(
                voltage_dq_pu=(voltage_pu.real, voltage_pu.imag),
                pv_limit_kw=max(power_kw, 0.0) if curtails else None,
                load_share=share if converter.kind == "load" else None,
            )
        return requests
