"""The release's example scripts run unchanged on today's code."""

import re

import pytest

from tests.release.run_folders import document

pytestmark = pytest.mark.slow


def run(today, inputs, script):
    done = today.python(script, cwd=inputs)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_own_mode(today, inputs):
    printed = run(today, inputs, "own_mode.py")
    modes = re.findall(r"^(\S+) [\d.]+ minutes over the limit$", printed, re.MULTILINE)
    assert modes == ["rule", "cap-export"]
    assert document(inputs / "runs/own-mode/cap-export/summary.json")["curtailed_kwh"] > 0


def test_hosting_capacity(today, inputs):
    printed = run(today, inputs, "hosting_capacity.py")
    modes = re.findall(r"^(\S+) +[\d.]+(?: or more)?$", printed, re.MULTILINE)
    assert modes == ["none", "rule", "local-limit", "distributed"]
    assert (inputs / "runs/hosting-capacity/sweep.csv").exists()
