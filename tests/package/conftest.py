import sys

import pytest

from tests.package.environments import Environment, run
from tests.package.requirements import ROOT


@pytest.fixture(scope="session")
def sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    run(sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", folder, cwd=ROOT)
    [file] = folder.iterdir()
    return file


@pytest.fixture(scope="session")
def wheel(sdist, tmp_path_factory):
    """From the sdist, so that a file missing from either is missing here."""
    folder = tmp_path_factory.mktemp("wheel")
    options = "--no-deps", "--no-build-isolation", "--no-cache-dir"
    run(sys.executable, "-m", "pip", "wheel", *options, "-w", folder, sdist)
    [file] = folder.iterdir()
    return file


@pytest.fixture(scope="session")
def full(wheel, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("full"))
    environment.install(wheel)
    return environment
