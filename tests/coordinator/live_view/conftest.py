import pytest

from feederflex_coordinator.live_view.access import TOKEN_VARIABLE
from feederflex_sims.scenario.setup import load_setup
from tests.coordinator.live_view.viewing import street_overrides


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture(scope="session")
def short_street(tmp_path_factory):
    return load_setup("european-lv", street_overrides(tmp_path_factory.mktemp("inputs")))
