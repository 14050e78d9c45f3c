"""The release is unpacked from git history, so no fixture here can drift from what it wrote."""

import shutil
import subprocess
import tomllib
from contextlib import closing
from datetime import datetime, timedelta

import pytest

from tests.conftest import require
from tests.release.versions import CHECKOUT, COMMIT, HERE, Version, write_metadata


@pytest.fixture(scope="session")
def released_tree(tmp_path_factory):
    require(shutil.which("git"), "git is not installed")
    folder = tmp_path_factory.mktemp("released").resolve()
    archive, tree = folder / "release.zip", folder / "tree"
    done = subprocess.run(
        ["git", "-C", CHECKOUT, "archive", "-0", "-o", archive, COMMIT],
        capture_output=True,
        text=True,
    )
    require(
        done.returncode == 0,
        f"the release, {COMMIT[:7]}, is not in this checkout's history: {done.stderr.strip()}",
    )
    shutil.unpack_archive(archive, tree)
    # Otherwise it would take today's version number and entry points for its own.
    project = tomllib.loads((tree / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    write_metadata(tree, "feederflex", project["version"])
    return tree


@pytest.fixture(scope="module")
def release(released_tree, tmp_path_factory):
    with closing(Version("release", released_tree, tmp_path_factory.mktemp("release"))) as version:
        version.environment.pop("PYTHONDONTWRITEBYTECODE", None)  # so that it is compiled once
        yield version


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    with closing(Version("today", CHECKOUT, tmp_path_factory.mktemp("today"))) as version:
        yield version


@pytest.fixture(scope="module")
def inputs(released_tree, tmp_path_factory):
    """A user's folder: the scenarios beside these tests, and the data of the release's examples."""
    folder = tmp_path_factory.mktemp("inputs")
    shutil.copytree(HERE / "scenarios", folder, dirs_exist_ok=True)
    shutil.copytree(released_tree / "examples", folder, dirs_exist_ok=True)
    hours = (datetime(2016, 6, 9) + timedelta(hours=k) for k in range(4 * 24))
    rows = "".join(f"{hour:%Y-%m-%d %H:%M}+02:00,900\n" for hour in hours)
    (folder / "steady-sun.csv").write_text(f"time,irradiance (W/m2)\n{rows}")
    return folder
