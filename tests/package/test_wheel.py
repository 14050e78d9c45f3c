"""The wheel and the git URL, installed outside the checkout, and run in a user's folder."""

import json
import shutil
import tarfile
import zipfile
from pathlib import PurePosixPath

import pytest
from packaging.metadata import Metadata

from tests.package.environments import run
from tests.package.requirements import PACKAGES, PROJECT, ROOT
from tests.sims.street import figures

pytestmark = pytest.mark.installed
INFO = f"feederflex-{PROJECT['version']}.dist-info"
NOON = "--set", "time.day_start=12:00", "--days", 1 / 24
LIKE_OURS = "agents", "coordinator", "inputs", "physics", "protocols", "sims", "studies", "tests"
LIKE_OTHERS = "random", "signal", "select", "queue", "json", "numbers", "profile", "numpy", "zmq"


def tracked(*folders):
    return set(run("git", "ls-files", *folders, cwd=ROOT).stdout.splitlines())


def with_files(folder, names):
    for name in names:
        (folder / f"{name}.py").write_text(f'raise SystemExit("imported the user\'s {name}.py")')
    return folder


@pytest.fixture
def folder(tmp_path):
    return with_files(tmp_path, LIKE_OURS + LIKE_OTHERS)


def test_the_sdist_is_the_checkout(sdist):
    with tarfile.open(sdist) as archive:
        held = {name.partition("/")[2] for name in archive.getnames()}
    assert held == tracked() - tracked(".ci") | {"PKG-INFO"}


def test_the_wheel_is_the_packages_and_their_licences(wheel):
    expected = {
        str(PurePosixPath(file).relative_to(PurePosixPath(package).parent))
        for package in PACKAGES
        for file in tracked(package)
    }
    assert {f"{PurePosixPath(package).name}/py.typed" for package in PACKAGES} < expected
    licences = "licenses/LICENSE", "licenses/inputs/feederflex_inputs/data/README.md"
    about = "METADATA", "RECORD", "WHEEL", "entry_points.txt", *licences
    with zipfile.ZipFile(wheel) as archive:
        assert set(archive.namelist()) == expected | {f"{INFO}/{name}" for name in about}
        metadata = Metadata.from_email(archive.read(f"{INFO}/METADATA"), validate=True)
    assert wheel.name.endswith("-py3-none-any.whl")
    assert metadata.description.strip() == (ROOT / "README.md").read_text("utf-8").strip()
    assert all((metadata.summary, metadata.license_expression, metadata.requires_python))


def test_trial_gives_the_same_under_both_launchers(full, folder):
    table = full.run("feederflex", "trial", *NOON, "--out", "first", cwd=folder).stdout
    assert table.split()[:2] == ["european-lv", "distributed"]
    first = json.loads((folder / "first/summary.json").read_bytes())
    assert (first["steps"], first["pv_kwh"] > 0, first["messages"] > 0) == (60, True, True)
    words = "trial", *NOON, "--launch", "processes", "--workers", 2
    assert figures(full.json("python", "-m", "feederflex", *words, cwd=folder)) == figures(first)


def test_compare_runs_every_mode_and_reports(full, folder):
    summaries = full.json("feederflex", "compare", *NOON, "--out", "all", cwd=folder)
    assert {"none", "distributed", "central", "negotiated"} < set(summaries)
    assert {summary["steps"] for summary in summaries.values()} == {60}
    yardstick = json.loads((folder / "all/compare.json").read_bytes())["yardstick"]
    assert yardstick["outcome"] == "optimal"
    report = (folder / "all/report.html").read_text("utf-8")
    assert all(word in report for word in (*summaries, "Audit", "pandapower"))


def test_a_mode_in_the_users_agents_py_reaches_every_process(full, tmp_path):
    """With `-c`, as in a notebook, the working folder is on the path as an empty string."""
    shutil.copy(ROOT / "examples/own_mode.py", with_files(tmp_path, LIKE_OURS) / "agents.py")
    script = """
import agents, feederflex, json
span = {"days": 1 / 24, "overrides": {"time.day_start": "12:00"}}
alone = feederflex.trial(mode="cap-export", launch="processes", workers=1, **span)
pooled = feederflex.compare(modes=["none", "cap-export"], workers=2, **span)["cap-export"]
print(json.dumps([alone, pooled]))
"""
    alone, pooled = json.loads(full.run("python", "-c", script, cwd=tmp_path).stdout)
    assert figures(alone) == figures(pooled)
    assert alone["messages"] > 0


def test_a_sweep_names_its_extra(full, folder):
    printed = full.run("feederflex", "sweep", "--seeds", "0,1", cwd=folder, status=1).stderr
    assert printed == "error: a sweep needs Dask: pip install 'feederflex[sweep]'\n"


def test_the_last_commit_installs_from_its_git_url(full, folder):
    """It takes the wheel's place, so it comes last."""
    head = run("git", "rev-parse", "HEAD", cwd=ROOT).stdout.strip()
    full.install("--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    [origin] = full.folder.glob(f"lib/*/site-packages/{INFO}/direct_url.json")
    assert json.loads(origin.read_bytes())["vcs_info"]["commit_id"] == head
    words = "--mode", "rule", "--launch", "processes", "--workers", 1
    alone = full.json("feederflex", "trial", *NOON, *words, cwd=folder)
    words = "compare", *NOON, "--modes", "none,rule", "--no-yardstick", "--out", "both"
    compared = full.json("python", "-m", "feederflex", *words, cwd=folder)
    assert figures(compared["rule"]) == figures(alone)
    assert (folder / "both/report.html").stat().st_size > 1e6
