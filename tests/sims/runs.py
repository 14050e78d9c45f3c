"""Runs a trial, and reads its folder as a user would."""

import json
from types import SimpleNamespace

import pandas as pd

import feederflex

# Two hours of the default day in which mode `none` is over the voltage limit.
NOON = {"time.day_start": "11:30", "time.days": 2 / 24}


def read_run(folder):
    tables = ("households", "feeder", "events", "homes")
    return SimpleNamespace(
        **{name: json.loads((folder / f"{name}.json").read_text()) for name in ("run", "summary")},
        **{
            name: pd.read_parquet(folder / f"{name}.parquet")
            for name in tables
            if (folder / f"{name}.parquet").exists()
        },
    )


def run(folder, overrides=NOON, scenario="european-lv", **options):
    feederflex.trial(scenario, overrides=overrides, out=folder, **options)
    return read_run(folder)


def phases(table, pattern):
    return table[[pattern.format(phase) for phase in "abc"]]
