import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from feederflex import InputError
from feederflex.extend import Policy, register_mode
from tests.cli.commands import COMMAND

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_mode.py"


@pytest.mark.slow
def test_the_example_is_short_and_its_mode_is_compared(tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 50
    subprocess.run([sys.executable, EXAMPLE, tmp_path], check=True, capture_output=True)
    rule, own = (
        json.loads((tmp_path / m / "summary.json").read_text()) for m in ("rule", "cap-export")
    )
    assert rule["curtailed_kwh"] == 0 < own["curtailed_kwh"]


@pytest.mark.slow
def test_an_installed_package_adds_a_mode_to_the_command_line(tmp_path):
    (tmp_path / "my_modes.py").write_text(EXAMPLE.read_text())
    info = tmp_path / "my_modes-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-modes\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[feederflex.modes]\nmine = my_modes\n")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    words = [
        "trial",
        "--mode=cap-export",
        "--days=0.01",
        "--launch=processes",
        "--workers=1",
        "--json",
    ]
    printed = subprocess.check_output(
        [*COMMAND, *words], cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}
    )
    assert json.loads(printed)["messages"] > 0


@pytest.mark.parametrize("name", ["rule", "../up", ""])
def test_a_taken_or_unsafe_name_is_refused(name):
    with pytest.raises(InputError, match="name"):
        register_mode(name, Policy)
