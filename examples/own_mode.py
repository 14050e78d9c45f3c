"""A mode of your own: batteries wait for midday, and the coordinator caps export when it must."""

import sys

import feederflex
from feederflex.extend import Policy, Request, Setpoint, Strategy, register_mode


class ShaveThePeak(Policy):
    """Store only the surplus above 1 kW, and cover any deficit."""

    def decide(self, now_s, measured):
        surplus_kw = measured.pv_kw - measured.load_kw
        return Setpoint(battery_kw=min(surplus_kw, max(surplus_kw - 1.0, 0.0)))


class CapExport(Strategy):
    """Lower one export limit for all while any voltage is too high, and raise it slowly after."""

    limit_kw = 3.0

    def decide(self, now_s, members):
        highest_pu = max((max(home.report.voltage_pu) for home in members.values()), default=0)
        too_high = highest_pu > self.feeder.voltage_max_pu - 0.002
        self.limit_kw = min(max(self.limit_kw + (-0.1 if too_high else 0.01), 0.0), 3.0)
        return dict.fromkeys(members, Request(export_limit_kw=self.limit_kw))


register_mode("cap-export", ShaveThePeak, CapExport)

if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "runs/own-mode"
    results = feederflex.compare(modes=["rule", "cap-export"], out=out, benchmark=False)
    for mode, summary in results.items():
        print(mode, summary["overvoltage_minutes"], "minutes over the limit")
