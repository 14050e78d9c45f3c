"""The manual's own kind of device, installed through a real entry point."""

import json
import os

import pytest

from feederflex import InputError, check_device
from feederflex.extend import Driver, register_device
from tests.cli.commands import cli, cli_json
from tests.docs.pages import ROOT, blocks
from tests.sims.deployment.rig import Rig, until

HOME = "Corner 1"
READING = {"load_kw": 1.0, "pv_kw": 3.0, "soc": 0.5, "volts": [235.0] * 3, "grid_kw": [-2, 0, 0]}


@pytest.fixture
def rig(tmp_path, monkeypatch):
    page = [block.text for block in blocks(ROOT / "docs/own-mode.md")]
    (info := tmp_path / "site/my_gateway-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-gateway\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[feederflex.devices]\ngateway = my_gateway\n")
    info.with_name("my_gateway.py").write_text(next(t for t in page if "register_device(" in t))
    monkeypatch.setenv("PYTHONPATH", str(info.parent), prepend=os.pathsep)
    with Rig(tmp_path / "street", 1, mode="rule") as rig:
        head = rig.files[HOME].read_text().partition("[device]")[0]
        table = f'[device]\nkind = "gateway"\nfolder = {json.dumps(str(tmp_path))}\n'
        rig.files[HOME].write_text(head + table)
        yield rig


def test_it_is_checked_and_not_written_to(rig, tmp_path):
    config, reading = rig.files[HOME], tmp_path / "reading.json"
    missing = cli("agent", config, "--check")
    assert (missing.returncode, "reading.json" in missing.stdout) == (1, True), missing.stderr
    reading.write_text(json.dumps(READING | {"volts": [235.0, 235.0]}))
    assert "voltage_pu should be a tuple of 3" in cli("agent", config, "--check").stdout
    reading.write_text(json.dumps(READING))
    found = cli_json("agent", config, "--check")
    assert (found["problem"], found["reading"]["pv_kw"]) == (None, 3.0)
    assert found["lacks"] == ["shift", "battery-kvar", "pv-kvar", "curtail"]
    assert not (tmp_path / "setpoint.json").exists()

    config.write_text(config.read_text().replace("folder =", "foldr ="))
    wrong = cli("agent", config, "--check")
    assert (wrong.returncode, "device.foldr: unknown key" in wrong.stderr) == (2, True)


def test_an_agent_controls_it(rig, tmp_path):
    (tmp_path / "reading.json").write_text(json.dumps(READING))
    agent, setpoint = rig.start(HOME), tmp_path / "setpoint.json"
    until(lambda: agent.poll() is not None or (setpoint.exists() and setpoint.read_text()))
    assert agent.poll() is None, rig.files[HOME].with_name("log").read_text()
    assert json.loads(setpoint.read_text())["battery_kw"] == pytest.approx(3.0 - 1.0)


def test_a_taken_kind_is_refused_and_the_plant_cannot_be_checked(tmp_path):
    with pytest.raises(InputError, match="already the name of another device"):
        register_device("sunspec", Driver)
    with pytest.raises(InputError, match="a 'plant' device cannot be checked"):
        check_device(Rig(tmp_path, 1).files[HOME])
