"""Short OpenDSS scripts of our own, run as `init` sets them up."""

import feederflex
from feederflex_sims.scenario.setup import load_setup

STREET = """
Set DefaultBaseFrequency=50
New Circuit.lane basekv=10 pu=1.01 bus1=grid
New LoadShape.use npts=2 interval=12 mult=[0.8 0.3]
New LoadShape.sun npts=2 interval=12 mult=[0.9 0.1]
New Transformer.kiosk buses=[grid bar] conns=[delta wye] kvs=[10 0.4] kvas=[160 160] xhl=4.5
New Line.near bus1=bar bus2=elm r1=0.44 x1=0.09 r0=1.6 x0=0.36 length=0.12 units=km normamps=180
New Line.far bus1=elm bus2=oak r1=0.64 x1=0.09 r0=2.4 x0=0.36 length=0.15 units=km normamps=140
{}
Set VoltageBases=[10 0.4]
CalcVoltageBases
"""
ONE_STEP = {"time.day_start": "11:00", "time.step_s": 1800, "time.days": 1 / 48, "mode": "none"}


def scenario_of(folder, *elements):
    (folder / "lane.dss").write_text(STREET.format("\n".join(elements)))
    path = folder / "lane.toml"
    feederflex.init(path, feeder=str(folder / "lane.dss"), pv_share=0, battery_share=0, force=True)
    return path


def homes_of(path, changes=None):
    setup = load_setup(path, ONE_STEP | (changes or {}), quiet=True)
    return {home.household.name: home for home in setup.homes}, "\n".join(setup.warnings)
