import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from feederflex_sims.scenario.setup import load_setup

gc.set_threshold(20_000)  # as the command line does
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"
LONGEST = (
    "test_central_trials",
    "test_follow_studies",
    "test_follow_the_rest",
    "test_street",
    "test_month",
    "test_real_streets",
    "test_examples",
)


def pytest_collection_modifyitems(items):
    """The longest files start first, or one worker would run them alone at the end."""
    items.sort(key=lambda item: item.path.stem not in LONGEST)


def require(available, reason):
    """Skip for want of something that CI must have."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FEEDERFLEX_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    require(SHARED.is_dir(), f"the reference data is not at {SHARED}")
    return SHARED


@pytest.fixture(scope="session")
def european():
    return load_setup("european-lv")
