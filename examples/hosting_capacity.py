"""How much PV on every home does each mode let the European feeder carry?

    python examples/hosting_capacity.py [DIR]

It runs the sunny hours of one June day. Run it again with the same folder to resume.
"""

import sys

import pandas as pd

from feederflex import sweep

MODES = ["none", "rule", "local-limit", "distributed"]
PEAKS_KW = [2, 2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6]
BREACHES = ["overvoltage_minutes_10min", "undervoltage_minutes_10min", "overload_minutes_10min"]
# A mode could carry any amount of PV by throwing its energy away.
MOST_CURTAILED = 0.05


def hosting_capacity_kw(rows: pd.DataFrame) -> pd.Series:
    """For each mode, the largest size that passes, as do all smaller ones. NaN if none does."""
    rows = rows.sort_values("pv.peak_kw")
    curtailed = rows["curtailed_kwh"] / (rows["curtailed_kwh"] + rows["pv_kwh"])
    passes = (rows[BREACHES] == 0).all(axis=1) & (curtailed <= MOST_CURTAILED)
    return (
        rows["pv.peak_kw"].where(passes.groupby(rows["mode"]).cummin()).groupby(rows["mode"]).max()
    )


if __name__ == "__main__":
    result = sweep(
        "european-lv",
        modes=MODES,
        vary={"pv.peak_kw": PEAKS_KW},
        days=10 / 24,
        # A table of its own, with no rating, so that each inverter is sized to its panels.
        overrides={"pv": {"homes": "all"}, "coordinator.curtailment": True},
        out=sys.argv[1] if len(sys.argv) > 1 else "runs/hosting-capacity",
    )
    print("kW of PV on every home, within the limits on 10-minute means")
    for mode, peak_kw in hosting_capacity_kw(pd.DataFrame(result["rows"]))[MODES].items():
        found = f"less than {PEAKS_KW[0]}" if pd.isna(peak_kw) else f"{peak_kw:g}"
        print(f"{mode:12} {found}{' or more' if peak_kw == PEAKS_KW[-1] else ''}")
    print(f"Every figure is in {result['table']}")
