"""Reading plain files of one-minute data, against `pandas.read_csv` with date parsing."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import race, show
from feederflex_inputs.series.options import ReadOptions
from feederflex_inputs.series.reader import read_series


def minutes(days: int, homes: int) -> pd.DataFrame:
    times = pd.date_range("2023-01-01", periods=1440 * days, freq="min", name="time")
    kw = np.random.default_rng(0).gamma(2, 0.3, (len(times), homes)).round(3)
    return pd.DataFrame(kw, times, [f"home{k}_kw" for k in range(homes)])


def compare(title: str, table: pd.DataFrame, date_format: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "load.csv"
        table.to_csv(path, date_format=date_format)
        contenders = {
            "feederflex": lambda: read_series(path, ReadOptions()),
            "pandas": lambda: pd.read_csv(path, parse_dates=["time"], date_format=date_format),
        }
        seconds = race(contenders, 1, rounds=3)
        ratio = seconds["feederflex"] / seconds["pandas"]
        show(f"{title}, {path.stat().st_size / 1e6:.0f} MB", seconds, f"{ratio:.1f} times as long")


def main() -> None:
    compare("a year, 1 home", minutes(365, 1))
    compare("a year, 1 home, day first", minutes(365, 1), "%d/%m/%Y %H:%M")
    compare("two weeks, 300 homes", minutes(14, 300))
    long = minutes(7, 50).melt(var_name="home", value_name="load_kw", ignore_index=False)
    compare("a week, 50 homes, long layout", long)
