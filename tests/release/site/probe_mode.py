"""A user's mode, which touches every member that the release's `docs/own-mode.md` lists."""

import json
from operator import attrgetter

from feederflex.extend import Policy, Request, Setpoint, Strategy, register_mode

OWN_KW, COMMANDED_KW = -0.25, -1.5
MEASURED = "load_kw pv_kw soc voltage_pu grid_kw grid_kvar"
HELLO = "household phases pv_phases equipment lacks"
REPORT = (
    "household time_s voltage_pu grid_kw grid_kvar next_kw next_kvar shift_min_kw shift_max_kw"
    " pv_kvar_max curtailable_kw sequence envelope_sequence state bridged"
)
REQUEST = {
    "battery_kw": 1.0,
    "shift_kw": (1.0, -1.0, 0.0),
    "battery_kvar": (0.0, 0.0, 0.0),
    "pv_kvar": 1.0,
    "pv_power_factor": 0.9,
    "export_limit_kw": 1.0,
    "pv_limit_kw": 1.0,
    "voltage_dq_pu": (1.0, 0.0),
    "load_share": 1.0,
}


def note(journal, now_s, kind, record, names):
    values = {name: attrgetter(name)(record) for name in names.split()}
    journal.note(now_s, f"probe.{kind}", household="", detail=json.dumps(values, default=str))


class ProbePolicy(Policy):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.noted = False

    def decide(self, now_s, measured):
        if not self.noted:
            self.noted = True
            note(self.journal, now_s, "measured", measured, MEASURED)
            note(self.journal, now_s, "home", self.home, "name step_s")
            note(self.journal, now_s, "setpoint", Setpoint(), "battery_kw pv_limit_kw pv_kvar")
        return Setpoint(battery_kw=OWN_KW, pv_limit_kw=float("inf"), pv_kvar=0)


class ProbeStrategy(Strategy):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.noted = False

    def decide(self, now_s, members):
        if not self.noted and (farm := members.get("Farm")) and farm.report:
            self.noted = True
            note(self.journal, now_s, "feeder", self.feeder, "voltage_min_pu voltage_max_pu step_s")
            note(self.journal, now_s, "hello", farm.hello, HELLO)
            note(self.journal, now_s, "report", farm.report, REPORT)
            note(self.journal, now_s, "request", Request(**REQUEST), " ".join(REQUEST))
        return {"Farm": Request(battery_kw=COMMANDED_KW)} if "Farm" in members else {}


register_mode("probe", ProbePolicy, ProbeStrategy)
