from contextlib import closing

import numpy as np
import pytest

from feederflex_agents.core import HouseholdCore
from feederflex_agents.forecasts import Persistence
from feederflex_agents.policies.enveloped import InsideEnvelope
from feederflex_agents.policies.negotiator import Negotiator
from feederflex_agents.policies.planned import DayAheadWithLimit
from feederflex_agents.runtime.store import AgentStore
from feederflex_protocols.codec import MAX_MESSAGE_BYTES, encode
from feederflex_protocols.journal import Event, Journal
from feederflex_protocols.messages import Backlog
from tests.agents.homes import home, measured


def test_a_full_store_keeps_the_newest_and_gives_each_up_once(tmp_path):
    events = [Event(0.0, "some.kind", "", "🏠" * 999)] * 30
    with closing(AgentStore(tmp_path / "state", 300)) as store:
        assert (
            sum(store.add(k, measured(), False, False, events[: k % 30]) for k in range(350)) == 50
        )
    with closing(AgentStore(tmp_path / "state", 300)) as store:
        times_s = []
        while readings := store.oldest():
            assert len(encode(Backlog("🏠" * 200, readings))) <= MAX_MESSAGE_BYTES
            times_s += [each.time_s for each in readings]
            assert store.delivered(readings[-1].number)
            assert not store.delivered(readings[-1].number)
        assert (times_s, store.waiting) == (list(range(50, 350)), 0)


@pytest.mark.parametrize("policy", [DayAheadWithLimit, InsideEnvelope, Negotiator])
def test_a_restarted_core_goes_on_as_if_it_had_never_stopped(tmp_path, policy):
    """It learns a day, plans the next, and is stopped at its noon. The day after needs history."""

    def new_core():
        own, journal = home(step_s=900.0), Journal()
        return HouseholdCore(own, policy(own, Persistence(900), journal), journal, True)

    def play(core, steps):
        for step in steps:
            sun_kw = max(0.0, -5 * np.cos(step / 96 * 2 * np.pi))
            core.observe(900.0 * step, measured(1.0, float(sun_kw)))
            yield core.act(900.0 * step).battery_kw

    first, restarted, forgetful = new_core(), new_core(), new_core()
    list(play(first, range(140)))
    with closing(AgentStore(tmp_path / "state", 1)) as store:
        store.keep_core(first.save())
    with closing(AgentStore(tmp_path / "state", 1)) as store:
        restarted.restore(900.0 * 140, store.recall_core())
    assert restarted.save()["plan"] is not None
    expected, resumed, afresh = (
        list(play(core, range(140, 270))) for core in (first, restarted, forgetful)
    )
    assert resumed == expected != afresh
