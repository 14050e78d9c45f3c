"""However a trial over processes ends, it leaves no process, and a readable folder."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.cli.commands import COMMAND
from tests.sims.runs import read_run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture
def under_way(tmp_path):
    """A long trial that has written its first block, and its children, the coordinator first."""
    words = [*COMMAND, "trial", "--mode", "rule", "--days", "30"]
    words += ["--launch", "processes", "--workers", "2"]
    with subprocess.Popen(
        [*words, "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background of a shell would hand down its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as trial:
        try:
            deadline = time.monotonic() + 120
            while not (tmp_path / "homes.parquet").exists():
                assert trial.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.05)
            children = psutil.Process(trial.pid).children()
            yield trial, sorted(children, key=lambda child: "agent_host" in str(child.cmdline()))
        finally:
            trial.kill()


def running(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(alive, processes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "cause"),
    [
        (None, "interrupted"),
        (0, "the coordinator was killed by signal 9"),
        (1, "LOAD1 to LOAD28 was killed"),
    ],
)
def test_ctrl_c_or_a_crashed_child(under_way, tmp_path, victim, cause):
    trial, children = under_way
    assert len(children) == 3
    if victim is None:
        os.killpg(trial.pid, signal.SIGINT)
    else:
        children[victim].kill()
    errors = trial.communicate(timeout=60)[1]
    assert (trial.returncode, running(children)) == (1, [])
    assert cause in errors
    assert "Traceback" not in errors
    result = read_run(tmp_path)
    assert not result.run["finished"]
    assert len(result.households) == 55 * result.summary["steps"] > 0


@pytest.mark.slow
def test_children_do_not_outlive_a_killed_parent(under_way, tmp_path):
    trial, children = under_way
    trial.kill()
    deadline = time.monotonic() + 30
    while running(children) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert running(children) == []
    assert len(read_run(tmp_path).households) > 0


def test_an_agent_process_imports_no_heavy_library():
    code = (
        "import sys, feederflex_sims.launch.agent_host;"
        "from feederflex_protocols.modes import MODES, load_class;"
        "[load_class(mode.policy) for mode in MODES.values()]; print(*sys.modules)"
    )
    modules = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "zmq" in modules
    assert not modules & {"pandas", "scipy", "cvxpy", "pandapower", "pyarrow"}
