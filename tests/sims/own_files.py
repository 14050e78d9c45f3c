"""Scenarios on the example street and on small OpenDSS scripts, with files written by the test."""

from pathlib import Path

import numpy as np
import pandas as pd

from feederflex_sims.scenario.setup import load_setup

STREET = Path(__file__).parents[2] / "examples" / "street"
HOMES = ["Corner 1", "School 1", "School 2", "Mill 1", "Farm"]
# The hut is reached by one phase, and the field has PV but no load.
HAMLET = """New Circuit.hamlet basekv=0.4 pu=1.02
New Line.main bus1=sourcebus bus2=pole r1=0.2 x1=0.08 r0=0.8 x0=0.3 length=0.2 normamps=200
New Line.spur bus1=pole bus2=field r1=0.2 x1=0.08 r0=0.8 x0=0.3 length=0.1 normamps=200
New Line.drop phases=1 bus1=pole.2 bus2=hut.2 rmatrix=[1] xmatrix=[.1] length=.03 normamps=80
New Loadshape.day npts=4 interval=6 mult=[1 2 3 0.5] qmult=[0.5 -1 0 2]
New Loadshape.sun npts=4 interval=6 mult=[0 1 0.5 0]
New Load.Hut phases=1 bus1=hut.2 kv=0.23 kw=2 kvar=1 daily=day
New Load.Shop phases=3 bus1=pole kv=0.4 kw=5 kvar=2
New PVSystem.Field phases=3 bus1=field kv=0.4 pmpp=8 kva=7.5 irradiance=0.5 daily=sun
New Storage.cell phases=3 bus1=pole kv=0.4 kwrated=5 kwhrated=10 %stored=50 %reserve=10
Set VoltageBases=[0.4]
CalcV
"""


def write_series(folder, columns, start="2024-06-10", freq="h", name="data.csv"):
    table = pd.DataFrame(columns)
    table.index = pd.date_range(start, periods=len(table), freq=freq, name="time")
    table.to_csv(folder / name)


def street_setup(folder, **tables):
    (folder / "s.toml").write_text(f"feeder.source = '{STREET}'\ntime.start = 2024-06-10")
    overrides = {f"{key}.{k}": value for key, table in tables.items() for k, value in table.items()}
    return load_setup(folder / "s.toml", overrides, quiet=True)


def hourly(setup, profile, first=0, last=24):
    return profile.means(setup.start_s + 3600.0 * np.arange(first, last + 1))


def said(setup, text):
    return any(text in warning for warning in setup.warnings)
