"""What a sweep relies on in Dask, held against real clusters on the loopback."""

import os
import signal

import dask.config
import psutil
import pytest

import feederflex
from feederflex_protocols.modes import MODES
from feederflex_studies.jobs.job import Job
from feederflex_studies.sweep import run_sweep
from tests.sims.street import write_street
from tests.studies import own_modes

pytestmark = pytest.mark.slow
COUNT_THREADS = Job(f"{own_modes.__name__}:blas_threads")


def test_the_local_cluster_is_private_single_threaded_and_leaves_no_trace(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "signal.py").write_text("raise SystemExit('a user\\'s file was imported')")
    street, hosts, settings = write_street(tmp_path), set(), set()
    before = dict(os.environ)

    def look(done, _):
        if done:
            for process in psutil.Process(), *psutil.Process().children():
                hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
                if "spawn_main" in str(process.cmdline()):
                    settings.add(process.environ()["OPENBLAS_NUM_THREADS"])

    result = run_sweep(street, {}, {"seed": [0]}, COUNT_THREADS, progress=look)
    assert (hosts, settings, result["rows"][0]["threads"]) == ({"127.0.0.1"}, {"1"}, [1])
    assert dict(os.environ) == before


def test_a_point_that_kills_its_worker_takes_no_other_with_it(tmp_path, monkeypatch):
    monkeypatch.setitem(MODES, "dying", own_modes.DYING)
    impatient = {"scheduler.allowed-failures": 0, "deploy.lost-worker-timeout": "0s"}
    handler = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("it waits for a worker"))
    signal.alarm(240)
    try:
        with (
            dask.config.set({f"distributed.{key}": value for key, value in impatient.items()}),
            pytest.raises(feederflex.RunError, match=r"(?s)1 of 2 .*mode=dying: every worker"),
        ):
            feederflex.sweep(write_street(tmp_path), modes=["dying", "none"], workers=1)
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, handler)


def test_a_cluster_is_held_to_one_blas_thread_and_to_this_version(cluster, tmp_path):
    street, options = write_street(tmp_path), {"scheduler": cluster.address}
    [row] = run_sweep(street, {}, {"seed": [0]}, COUNT_THREADS, **options)["rows"]
    assert row["threads"] == [1]
    (info := cluster.home / "feederflex-0.0.1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: feederflex\nVersion: 0.0.1\n")
    with pytest.raises(feederflex.RunError, match=r"^the scheduler has feederflex 0\.0\.1, and"):
        feederflex.sweep(street, seeds=[0], **options)


def test_a_lost_scheduler_ends_the_sweep_with_its_results_kept(cluster, tmp_path):
    def end_the_scheduler(done, _):
        if done == 1:
            cluster.scheduler.kill()

    with pytest.raises(feederflex.RunError, match="scheduler was lost"):
        feederflex.sweep(
            write_street(tmp_path),
            modes=["none"],
            seeds=range(40),
            scheduler=cluster.address,
            out=tmp_path / "out",
            progress=end_the_scheduler,
        )
    assert 1 <= len(list((tmp_path / "out/sweep.points").iterdir())) < 40


@pytest.mark.parametrize(
    ("address", "cause"),
    [("tls://127.0.0.1:1", "needs certificates"), ("ftp://127.0.0.1:1", "not an address")],
)
def test_an_unusable_address_is_bad_input(tmp_path, address, cause):
    with pytest.raises(feederflex.InputError, match=cause):
        feederflex.sweep(write_street(tmp_path), seeds=[0], scheduler=address)
