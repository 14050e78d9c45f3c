import json

import psutil
import pytest

import feederflex
from feederflex.api.compare import compare
from feederflex_protocols.modes import MODES
from feederflex_studies.jobs.host import Order
from feederflex_studies.jobs.job import Job
from tests.cli.commands import cli
from tests.sims.runs import read_run
from tests.sims.street import figures, write_street
from tests.studies import own_modes


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return write_street(tmp_path_factory.mktemp("street"))


def workers():
    return [each for each in psutil.Process().children() if Order.__module__ in each.cmdline()]


@pytest.mark.slow
def test_parallel_runs_equal_trials_and_a_faulty_mode_costs_no_other(street, tmp_path, monkeypatch):
    own = {"idle": own_modes.IDLE, "raising": own_modes.RAISING, "dying": own_modes.DYING}
    for name, mode in own.items():
        monkeypatch.setitem(MODES, name, mode)
    with pytest.raises(feederflex.RunError) as caught:
        compare(street, modes=["distributed", *own], workers=2, yardstick=False, out=tmp_path)
    assert "mode raising: ZeroDivisionError: a slip" in str(caught.value)
    assert "mode dying: the process of its worker was killed by signal 9" in str(caught.value)
    for mode in ("distributed", "idle"):
        alone = feederflex.trial(street, mode=mode)
        assert figures(read_run(tmp_path / mode).summary) == figures(alone)
    assert "Mode dying has no results" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not workers()


@pytest.mark.slow
def test_ctrl_c_leaves_no_worker(street):
    def interrupt(*_):
        assert workers()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(street, modes=["none", "rule"], days=300, workers=2, progress=interrupt)
    assert not workers()


def test_the_default_is_every_compared_mode(street, monkeypatch):
    for name in set(MODES) - {"none"}:
        monkeypatch.delitem(MODES, name)
    monkeypatch.setitem(MODES, "idle", own_modes.IDLE)
    monkeypatch.setitem(MODES, "aside", own_modes.Mode(own_modes.IDLE.policy, compared=False))
    assert list(compare(street, workers=1)) == ["none", "idle"]


def test_only_force_replaces_a_comparison_and_other_files_stay(street, tmp_path, monkeypatch):
    monkeypatch.setattr("feederflex_studies.compare.BENCHMARK", Job("math:sqrt"))
    options = {"workers": 1, "out": tmp_path}
    compare(street, modes=["none", "rule"], **options)
    stored = json.loads((tmp_path / "compare.json").read_text())["yardstick"]
    assert stored["outcome"] == "failed"
    assert "There is no perfect-foresight benchmark" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )
    (tmp_path / "none/notes.txt").write_text("mine")
    for modes, more, cause in [
        (["local"], {}, "--force"),
        (["none", "typo"], {"force": True}, "not a mode"),
        (["none", "none"], {"force": True}, "twice"),
        ([], {"force": True}, "one or more"),
    ]:
        with pytest.raises(feederflex.InputError, match=cause):
            compare(street, modes=modes, **options, **more)
    assert read_run(tmp_path / "rule").run["finished"]
    compare(street, modes=["none"], force=True, **options)
    assert not (tmp_path / "rule").exists()
    assert (tmp_path / "none/notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_the_commands_print_the_table_and_the_summaries(street, tmp_path):
    done = cli("compare", street, "--modes", "none, distributed", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()[:3] == ["street", "none", "distributed"]
    assert "perfect-foresight benchmark" in done.stdout
    done = cli(
        "compare",
        street,
        "--modes",
        "rule",
        "--out",
        tmp_path,
        "--force",
        "--no-yardstick",
        "--json",
    )
    assert json.loads(done.stdout) == {"rule": read_run(tmp_path / "rule").summary}
    done = cli("report", tmp_path / "nowhere")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
