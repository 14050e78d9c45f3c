"""Six homes behind a Dyn transformer, in OpenDSS. The last is reached by one phase."""

NAMES = "H1", "H2", "H3", "H4", "H5", "H6"
BASE_V = 400 / 3**0.5
_BUSES = "near.1", "near.2", "near.3", "far.1", "far.1", "hut.2"
SCENARIO = """
[time]
day_start = "11:00"
days = 0.0104167
[feeder]
source = "village.dss"
source_pu = 1.05
[pv]
homes = "all"
peak_kw = 4
[battery]
homes = "2"
"""
# Every way in which a street can fall short of the ideal.
FIELD = {
    "participants.homes": "1-4",
    "supply.swing_pu": 0.01,
    "load.minute_detail": True,
    "pv.minute_detail": True,
    "coordinator.head_meter": True,
    "model_error.impedance": 0.7,
    "model_error.wrong_phase_share": 0.6,
}


def script(factor=1):
    """`factor` is on the lines' series impedances."""
    r, x = 0.3 * factor, 0.08 * factor
    cable = f"r1={r} x1={x} r0={4 * r} x0={4 * x} c1=900 c0=500 length=0.2 normamps=200"
    loads = (
        f"New Load.{name} phases=1 bus1={bus} kv=0.23 kw=1\n"
        for name, bus in zip(NAMES, _BUSES, strict=True)
    )
    return f"""Set DefaultBaseFrequency=50
New Circuit.village basekv=11 pu=1 r1=1 x1=2 r0=1 x0=2
New Transformer.t buses=[sourcebus head] conns=[delta wye] kvs=[11 0.4] kvas=[250 250] xhl=4
~ %noloadloss=0.2
New Line.main bus1=head bus2=near {cable}
New Line.spur bus1=near bus2=far {cable}
New Line.drop phases=1 bus1=far.2 bus2=hut.2 rmatrix=[{r}] xmatrix=[{x}] length=.03 normamps=200
{"".join(loads)}Set VoltageBases=[11 0.4]
CalcV
"""


def write_village(folder):
    (folder / "village.dss").write_text(script())
    (folder / "village.toml").write_text(SCENARIO)
    return folder / "village.toml"
