"""A scenario file on a short feeder of its own, with no coordinates and awkward names."""

import pandapower as pp

NAMES = ["<script>alert(1)</script>", "=1+1", '<a href="x">%{y}</a> & "Müller", 3', "7"]
SCENARIO = """
[time]
day_start = "11:00"
days = 0.125
step_s = 300
[feeder]
source = "../feeders/street.json"
source_pu = 1.07
[pv]
homes = "all"
peak_kw = 8
[battery]
homes = "2"
[coordinator]
curtailment = true
"""


def write_street(folder):
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 0.4) for _ in range(len(NAMES) + 1)]
    pp.create_ext_grid(net, buses[0], s_sc_max_mva=20, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    for k, (name, parent) in enumerate(zip(NAMES, (0, 1, 2, 1), strict=True), 1):
        zero_sequence = {"r0_ohm_per_km": 1.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
        pp.create_line_from_parameters(net, parent, k, 0.15, 0.6, 0.08, 0, 0.15, **zero_sequence)
        pp.create_asymmetric_load(net, k, p_a_mw=0.001, name=name)
    for name in ("feeders", "scenarios"):
        (folder / name).mkdir(parents=True)
    pp.to_json(net, str(folder / "feeders/street.json"))
    (folder / "scenarios/street.toml").write_text(SCENARIO)
    return folder / "scenarios/street.toml"


def figures(summary):
    return {key: value for key, value in summary.items() if key != "wall_s"}
