import pytest

from feederflex_sims.dashboard.access import TOKEN_VARIABLE
from feederflex_sims.scenario.setup import load_setup
from tests.sims.dashboard.viewing import street_overrides


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture(scope="session")
def short_street(tmp_path_factory):
    return load_setup("european-lv", street_overrides(tmp_path_factory.mktemp("inputs")))
