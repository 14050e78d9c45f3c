"""Every mode works with devices on phases of their own, and with batteries that start empty."""

import numpy as np
import pytest

from feederflex_protocols.modes import MODES
from tests.sims.runs import phases, run

FEEDERS = [name for name, mode in MODES.items() if not mode.island]
SHORT = {f"options.{mode}.horizon_hours": 2 for mode in ("central", "flatten")}
SHORT |= {"options.negotiated.rounds": 3, "agent.forecast": "perfect", "time.step_s": 300}
SHORT |= {"pv.homes": "feeder", "battery.homes": "feeder", "coordinator.curtailment": True}
SUNNY = SHORT | {"time.day_start": "12:00", "time.days": 1 / 24, "feeder.source_pu": 1.05}
SUNNY |= {"battery.soc": 0.5}
NIGHT = SHORT | {"time.day_start": "01:00", "time.days": 1 / 48, "load.source": "feeder"}
NIGHT |= {"battery.soc": 0.0}
WIRED = """name,bus,phase,load_kw,pv_kw,pv_phase,pv_power_factor,battery_kwh,battery_phase
apart,end,a,1,12,c,,10,b
wide,end,b,1,9,abc,0.95,10,ab
narrow,end,abc,1,9,c,,10,c
"""


def street(folder, homes, kva=100):
    (folder / "lines.csv").write_text("from,to,length_m,r_ohm_km,x_ohm_km\ns,end,260,0.5,0.08")
    (folder / "supply.csv").write_text(f"bus,transformer_kva\ns,{kva}")
    (folder / "homes.csv").write_text(homes)
    (folder / "s.toml").write_text('feeder.source = "."')
    return folder / "s.toml"


@pytest.mark.parametrize("mode", FEEDERS)
def test_each_device_s_power_stays_on_its_phases(tmp_path, mode):
    done = run(tmp_path / "run", SUNNY, street(tmp_path, WIRED), mode=mode)
    apart, wide, narrow = (rows for _, rows in done.households.groupby(np.arange(36) % 3))
    for rows, expected_kw in (
        (apart, [apart.load_kw, apart.battery_kw, -apart.pv_kw]),
        (
            narrow,
            np.outer([1 / 3] * 3, narrow.load_kw)
            + np.outer([0, 0, 1], narrow.battery_kw - narrow.pv_kw),
        ),
    ):
        assert phases(rows, "grid_{}_kw").T.to_numpy() == pytest.approx(
            np.array(expected_kw), abs=1e-4
        )
    assert wide.grid_c_kw.to_numpy() == pytest.approx(-wide.pv_kw / 3, abs=1e-4)
    assert done.homes["battery_phases"].tolist() == ["b", "ab", "c"]
    highest_pu = done.feeder["voltage_max_pu"]
    if mode == "none":
        assert highest_pu.min() > 1.11
    elif MODES[mode].holds_limits:
        assert highest_pu[2:].max() < 1.1


@pytest.mark.parametrize("mode", [mode for mode in FEEDERS if mode != "none"])
def test_empty_batteries_recover_gently(tmp_path, mode):
    homes = "bus,phase,load_kw,battery_kwh,battery_kw\n" + "end,abc,1,40,20\n" * 2
    rows = run(tmp_path / "run", NIGHT, street(tmp_path, homes), mode=mode).households
    assert rows["battery_kw"].to_numpy() == pytest.approx(0.02 * 40, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [mode for mode in FEEDERS if MODES[mode].holds_limits])
def test_recovery_gives_way_to_a_full_transformer(tmp_path, mode):
    homes = "bus,phase,load_kw,battery_kwh,battery_kw\n" + "s,abc,4.5,40,20\n" * 2
    done = run(tmp_path / "run", NIGHT, street(tmp_path, homes, kva=10), mode=mode)
    assert done.feeder["transformer_loading_percent"][2:].max() <= 100


def test_recovery_gives_way_to_a_low_voltage(tmp_path):
    homes = "bus,phase,load_kw,battery_kwh,battery_kw\nend,abc,1,40,20"
    keys = NIGHT | {"feeder.source_pu": 0.95, "feeder.voltage_min_pu": 0.945}
    rows = run(tmp_path / "run", keys, street(tmp_path, homes), mode="local").households
    assert not rows["battery_kw"].any()
