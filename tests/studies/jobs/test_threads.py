"""A worker keeps to one core, whatever the user's environment asks for. See `test_cluster` too."""

import subprocess
import sys

import pandas as pd
import pytest

import feederflex
from feederflex_protocols.modes import MODES
from feederflex_studies.jobs.host import Order
from feederflex_studies.jobs.job import Job
from feederflex_studies.jobs.pool import run_orders
from tests.sims.street import write_street
from tests.studies import own_modes


@pytest.fixture
def street(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    return write_street(tmp_path)


def test_the_processes_of_a_trial(street, tmp_path, monkeypatch):
    monkeypatch.setitem(MODES, "counting", own_modes.COUNTING)
    out = tmp_path / "run"
    feederflex.trial(street, mode="counting", days=0.01, launch="processes", workers=1, out=out)
    events = pd.read_parquet(out / "events.parquet").query("kind.str.startswith('threads')")
    noted = set(zip(events["kind"], events["detail"], strict=True))
    assert noted == {("threads.home", "[1]"), ("threads.coordinator", "[1]")}


def test_the_workers_of_a_comparison(street):
    job = Job(f"{own_modes.__name__}:blas_threads")
    order = Order(job, str(street), {"mode": "none"}, MODES["none"])
    assert dict(run_orders({"it": order}, 2, print)) == {"it": {"threads": [1]}}


@pytest.mark.slow
def test_the_threads_of_highs_stay_idle(street, monkeypatch):
    """It starts one for every two cores, so here as many as on a machine of sixteen."""
    script = """
import sys, time, highspy, psutil, feederflex
before = {each.id for each in psutil.Process().threads()}
highs = highspy.Highs()
highs.setOptionValue("output_flag", False)
highs.setOptionValue("threads", 8)
highs.addVar(0, 1)
highs.run()
def spent():
    own = [each for each in psutil.Process().threads() if each.id not in before]
    return {each.id: each.user_time + each.system_time for each in own}
time.sleep(0.5)
first, solved, run = spent(), [], highspy.Highs.run
highspy.Highs.run = lambda self: solved.append(1) or run(self)
feederflex.trial(sys.argv[1], mode="central", days=1)
feederflex.size(days=2)
print(len(first), len(solved), sum(spent()[each] - first[each] for each in first))
"""
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    printed = subprocess.check_output([sys.executable, "-c", script, street])
    threads, solves, spent_s = map(float, printed.split())
    assert (threads, solves > 10) == (7, True)
    assert spent_s < 0.05
