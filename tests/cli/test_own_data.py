import json
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from feederflex.cli import app
from tests.cli.commands import cli

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "own-data.md").read_text("utf-8")


@pytest.mark.slow
def test_the_walk_through_leads_to_a_report(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    commands = re.findall(r"^feederflex (.*)", PAGE, re.MULTILINE)
    assert commands[-1].startswith("compare")
    monkeypatch.chdir(tmp_path)
    for command in commands[:-1]:
        assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    Path("street.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1], "utf-8")
    done = cli(*shlex.split(commands[-1]), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "warning: load: examples/street-data/meters.csv: the times have no zone" in done.stderr
    out = tmp_path / "runs/street"
    assert "Audit" in (out / "report.html").read_text("utf-8")
    meters = pd.read_csv(
        ROOT / "examples/street-data/meters.csv", sep=";", decimal=",", index_col=0
    )
    summary = json.loads((out / "none/summary.json").read_text())
    assert summary["load_kwh"] == pytest.approx(meters[48:].to_numpy().sum())
