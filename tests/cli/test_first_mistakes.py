"""What a newcomer gets wrong first, and what they are told."""

import subprocess

import pytest

import feederflex
from feederflex.extend import Policy
from feederflex_agents.core import HouseholdCore
from feederflex_protocols.journal import Journal
from feederflex_sims.scenario.setup import load_setup
from tests.agents.homes import home, measured
from tests.sims.deployment.rig import STREET


def test_panels_larger_than_their_inverter_are_pointed_out(european):
    assert european.warnings == ()
    [warning] = load_setup("european-lv", {"pv.peak_kw": 4}, quiet=True).warnings
    assert warning.startswith("pv.inverter_kva is below the panels' peak")


def test_a_folder_as_a_scenario_and_a_sweep_as_a_run(tmp_path):
    with pytest.raises(feederflex.InputError, match="init FILE --feeder"):
        feederflex.trial(tmp_path)
    (tmp_path / "sweep.json").write_text("{}")
    with pytest.raises(feederflex.InputError, match="a sweep has no report"):
        feederflex.report(tmp_path)


def test_a_policy_that_returns_a_number_is_named():
    class Careless(Policy):
        def decide(self, now_s, measured):
            return 1.5

    core = HouseholdCore(home(), Careless(home(), None, Journal()), Journal(), False)
    with pytest.raises(TypeError, match=r"Careless\.decide must return a Setpoint, not 1\.5"):
        core.observe(0, measured())


def test_a_deployment_in_a_checkout_keeps_its_secrets_from_git_and_hints_at_names(tmp_path):
    made = feederflex.deploy("european-lv", tmp_path / "street", overrides=STREET)
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    added = subprocess.check_output(["git", "add", "-n", "."], cwd=tmp_path, text=True)
    assert ("agent.toml" in added, "secret.key" in added) == (True, False)
    name = next(iter(made["homes"]))
    with pytest.raises(feederflex.InputError, match=f"did you mean '{name}'"):
        feederflex.keys(made["coordinator"], revoke=name.swapcase())
