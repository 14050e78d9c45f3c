"""`trial` and `compare` under imitations of Windows and macOS. docs/install.md has the limits."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import feederflex
from feederflex_sims.deployment.deploy import folder_names
from tests.cli.commands import COMMAND
from tests.sims.deployment.rig import free_addresses, until
from tests.sims.runs import read_run
from tests.sims.street import NAMES, figures, write_street

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="imitates them on Linux")
PLACES = Path(__file__).with_name("windows"), *map(os.path.abspath, sys.path)
WINDOWS = os.environ | {
    "PYTHONPATH": os.pathsep.join(map(str, PLACES)),
    "PYTHONIOENCODING": "cp1252",
    "PYTHONUTF8": "0",
    "PYTHONWARNDEFAULTENCODING": "1",
}
PROCESSES = "--launch", "processes", "--workers", "1"


@pytest.fixture
def street(tmp_path):
    """Its name is not in code page 1252."""
    file = write_street(tmp_path)
    return file.rename(file.with_stem("Łódź"))


def on_windows(street, *words):
    """What it printed, and its run folder, which has the default name."""
    options = {
        "env": WINDOWS | {"FEEDERFLEX_CACHE": str(street.parent / "cache")},
        "cwd": street.parent,
    }
    done = subprocess.run([*COMMAND, *words], capture_output=True, timeout=280, **options)
    assert done.returncode == 0, done.stderr.decode("cp1252")
    assert not [file for file in street.parent.rglob("*") if re.search(r'[<>:"|?*]', file.name)]
    [folder] = (street.parent / "runs").iterdir()
    return done.stdout.decode("cp1252"), folder


@pytest.mark.slow
def test_a_trial_over_processes_with_its_dashboard(street):
    view = "--dashboard-at", free_addresses()["plant"], "--speed", "100000"
    printed, folder = on_windows(street, "trial", street, *PROCESSES, *view)
    assert r"\u0141ód\u017a" in printed
    assert figures(read_run(folder).summary) == figures(feederflex.trial(street))


@pytest.mark.slow
def test_a_trial_on_the_wall_clock(street):
    words = "--clock", "wall", "--speed", "1500", "--workers", "1"
    run = read_run(on_windows(street, "trial", street, *words)[1])
    assert run.run["finished"]
    assert (run.summary["messages"] > 0, run.summary["reactive_kvarh"] > 0) == (True, True)


@pytest.mark.slow
def test_a_comparison_and_its_report(street):
    words = "--modes", "none,central", "--workers", "2", "--set", "time.timezone=Europe/Warsaw"
    _, folder = on_windows(street, "compare", street, *words)
    assert json.loads((folder / "compare.json").read_bytes())["yardstick"]["outcome"] == "optimal"
    assert all(word in (folder / "report.html").read_text("utf-8") for word in ("Łódź", "Müller"))
    assert set(read_run(folder / "central").households["household"]) == set(NAMES)


@pytest.mark.slow
def test_services_do_not_outlive_a_killed_trial(street):
    words = *COMMAND, "trial", street, "--clock", "wall", "--workers", "1"
    variables = WINDOWS | {"TMPDIR": str(street.parent)}
    with subprocess.Popen(words, env=variables, cwd=street.parent) as trial:
        try:
            until(lambda: len(list(street.parent.rglob("status.json"))) == len(NAMES) + 1)
            children = psutil.Process(trial.pid).children()
        finally:
            trial.kill()
    assert len(children) == 2
    until(lambda: not any(Path(f"/proc/{child.pid}/cwd").exists() for child in children))


@pytest.mark.slow
def test_a_trial_raises_a_low_limit_on_open_files(street):
    """As 256 is too low on macOS for 130 homes, so 14 is for these four."""
    limited = "sh", "-c", 'ulimit -S -n 14 && exec "$@"', "sh"
    words = *limited, *COMMAND, "trial", street, "--launch", "processes", "--json"
    assert json.loads(subprocess.check_output(words, cwd=street.parent))["steps"] == 36


def test_no_home_gets_a_folder_that_windows_keeps_for_a_device():
    names = folder_names(["AUX", "com1", "auxiliary"])
    assert list(names.values()) == ["aux-2", "com1-2", "auxiliary"]
