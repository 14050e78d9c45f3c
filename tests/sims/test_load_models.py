"""Loads that depend on the voltage, against the tool that the file is for."""

import numpy as np
import opendssdirect as dss
import pandapower as pp
import pytest

from feederflex_sims.plants.feeder import Plant
from feederflex_sims.scenario.setup import load_setup
from tests.sims.runs import phases, run
from tests.sims.scenario.own_scripts import ONE_STEP, STREET

DEPENDENT = ONE_STEP | {"load.source": "feeder", "load.voltage_dependent": True}
MODELS = [f"model={k}" for k in range(1, 8)]
MODELS += ["model=4 cvrwatts=0.7 cvrvars=3", "model=8 zipv=[0.5 0.3 0.2 1.4 -0.9 0.5 0.6]"]
# The rated voltages put them inside their band, above it, below it, and far below.
SITES = (
    "bus1=elm.1 phases=1 kv=0.228",
    "bus1=elm.2 phases=1 kv=0.2",
    "bus1=oak.3 phases=1 kv=0.27",
    "bus1=oak.1 phases=1 kv=0.5",
    "bus1=oak phases=3 kv=0.4",
    "bus1=elm phases=3 conn=delta kv=0.39",
)


def test_every_opendss_model_draws_what_it_does_there(tmp_path):
    kinds = [f"{site} {model}" for site in SITES for model in MODELS]
    loads = [f"New Load.n{k} kw=0.6 kvar=0.3 {kind}" for k, kind in enumerate(kinds)]
    (tmp_path / "f.dss").write_text(STREET.format("\n".join(loads)))
    (tmp_path / "s.toml").write_text('feeder.source = "f.dss"')
    done = run(tmp_path / "run", DEPENDENT, tmp_path / "s.toml")
    dss.Basic.AllowChangeDir(False)
    for command in (
        "clear",
        f'redirect "{tmp_path / "f.dss"}"',
        "solve tolerance=1e-10 maxiter=99",
    ):
        dss.Text.Command(command)
    rows = done.households
    drawn_kva = phases(rows, "grid_{}_kw").sum(axis=1) + 1j * phases(rows, "grid_{}_kvar").sum(
        axis=1
    )
    for k, kind in enumerate(kinds):
        dss.Circuit.SetActiveElement(f"load.n{k}")
        assert drawn_kva[k] == pytest.approx(complex(*dss.CktElement.TotalPowers()), abs=1e-5), kind
    assert rows["load_kw"].to_numpy() == pytest.approx(np.real(drawn_kva))
    assert not any("constant power" in each for each in done.run["warnings"])


def test_pandapower_s_shares_apply_only_when_asked_for(tmp_path):
    net = pp.create_empty_network()
    start, end = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, start, s_sc_max_mva=1e4)
    pp.create_line_from_parameters(net, start, end, 0.4, 0.4, 0.08, 0, 0.2)
    shares = {"const_z_p_percent": 50, "const_i_p_percent": 30, "const_i_q_percent": 100}
    pp.create_load(net, end, 0.05, 0.02, **shares)
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "s.toml").write_text('feeder.source = "net.json"')
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50)
    metered = Plant(load_setup(tmp_path / "s.toml", DEPENDENT, quiet=True)).measure()[0]
    assert metered.voltage_pu == pytest.approx([net.res_bus.vm_pu[end]] * 3, abs=1e-5)
    assert (metered.load_kw, metered.load_kvar) == pytest.approx(1000 * net.res_load.loc[0], 1e-4)
    setup = load_setup(tmp_path / "s.toml", ONE_STEP, quiet=True)
    assert Plant(setup).measure()[0].load_kw == 50
    assert any("load.voltage_dependent" in each for each in setup.warnings)
