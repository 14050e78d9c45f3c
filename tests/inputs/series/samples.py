"""Small files, written as the test needs them."""

import pandas as pd


def table(heading, *rows, start="2024-06-13", freq="h", count=4):
    """Each of `rows` once an interval. It may use the start `t`, the `end` and the number `k`."""
    times = pd.date_range(start, periods=count + 1, freq=freq)
    lines = (row.format(t=times[k], end=times[k + 1], k=k) for k in range(count) for row in rows)
    return "\n".join([heading, *lines]) + "\n"


def totals(every):
    """Kind, and kWh or mean price, by name."""
    return {
        s.name: (s.kind, round(s.values.mean() if s.kind == "price" else s.energy_kwh, 6))
        for s in every
    }


def start_of(series):
    return series.clock.at(series.start_s).isoformat(timespec="minutes")


def epw(hours, ghi, location="50.0,8.0,1.0", years=None):
    """`hours` are the starts of the intervals. `years` gives each month's."""
    head = [
        f"LOCATION,Town,-,XYZ,invented,0,{location},90",
        *("DESIGN CONDITIONS,0", "TYPICAL/EXTREME PERIODS,0", "GROUND TEMPERATURES,0"),
        *("HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0", "COMMENTS 1,", "COMMENTS 2,"),
        "DATA PERIODS,1,1,Data,Monday,1/1,12/31",
    ]
    rows = (
        f"{years[t.month - 1] if years else t.year},{t.month},{t.day},{t.hour + 1},0,?,"
        f"11,5,70,99000,1200,1360,310,{value},7,3,0,0"
        for t, value in zip(hours, ghi, strict=True)
    )
    return "\n".join([*head, *rows]) + "\n"
