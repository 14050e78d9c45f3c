from contextlib import closing

import numpy as np
import pytest

from feederflex_coordinator.runtime.learned import Learned
from feederflex_coordinator.runtime.trial_log import TrialLog
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.journal import Journal
from tests.coordinator.state.test_learning import error_of
from tests.coordinator.streets import five_homes, members_at, voltages_pu

WRONG = {"model_error.wrong_phase_share": 0.5, "model_error.impedance": 0.5}


def serve(path, setup, steps, keys=("a", "b")):
    """A coordinator from its start to its end. Returns its strategy."""
    network, random = setup.network, np.random.default_rng(0)
    strategy = Strategy(setup.feeder, Journal())
    estimator = strategy.estimator
    with closing(TrialLog(path / "state.sqlite")) as log:
        learned = Learned(log)
        for now_s in range(0, 60 * steps, 60):
            kva = random.normal(0, 1.5, network.ports) + 1j * random.normal(0, 0.5, network.ports)
            learned.attend(strategy, setup.feeder, keys)
            estimator.estimate(now_s, members_at(network, now_s, kva, voltages_pu(network, kva)))
    return strategy


@pytest.mark.parametrize("errors", [WRONG, {"coordinator.model": "none"}], ids=["wrong", "none"])
def test_a_restarted_coordinator_knows_the_network_from_its_first_step(tmp_path, errors):
    setup = five_homes(errors)
    assert error_of(serve(tmp_path, setup, 1).estimator, setup) > 0.4
    serve(tmp_path, setup, 60)
    restarted = serve(tmp_path, setup, 1, keys="abc")
    assert error_of(restarted.estimator, setup) < 0.15
    if errors is WRONG:
        assert "model.wrong-phase" in {event.kind for event in restarted.journal.take()}


def test_a_revoked_key_or_another_network_makes_it_learn_again(tmp_path):
    setup = five_homes(WRONG)
    serve(tmp_path, setup, 60)
    assert not serve(tmp_path, setup, 1, keys="a").estimator.learner.changes
    assert not serve(tmp_path, five_homes(), 1).estimator.learner.changes
    assert len(serve(tmp_path, setup, 1).estimator.learner.changes) == 58
