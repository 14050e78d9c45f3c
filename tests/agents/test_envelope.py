"""A home keeps each phase inside its envelope, wherever its devices are."""

from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st

from feederflex_agents.device import Setpoint
from feederflex_agents.envelope import within_envelope
from feederflex_protocols.messages import Envelope
from tests.agents.homes import home, installations, kw, measured


@settings(max_examples=100)
@given(
    installation=installations(),
    limits_kw=st.lists(kw(0, 3), min_size=6, max_size=6),
    powers_kw=st.tuples(kw(0, 6), kw(0, 5), kw(-6, 6)),
    unsupported=st.sampled_from([(), ("shift",)]),
)
def test_no_phase_passes_its_limits(installation, limits_kw, powers_kw, unsupported):
    installation, count = replace(installation, unsupported=unsupported), len(installation.phases)
    imports, exports = tuple(limits_kw[:count]), tuple(limits_kw[3:][:count])
    envelope = Envelope(1, 1, 0, 60, tuple(zip(imports)), tuple(zip(exports)), imports, exports)
    load_kw, pv_kw, wanted_kw = powers_kw
    now = measured(load_kw, pv_kw)
    done = within_envelope(home(installation=installation), envelope, 0, now, Setpoint(wanted_kw))
    assert min(wanted_kw, 0) - 1e-9 <= done.battery_kw <= max(wanted_kw, 0) + 1e-9
    assert not (unsupported and done.shift_kw)
    idle_kw = installation.per_phase(load_kw, pv=-min(pv_kw, done.pv_limit_kw))
    for k, share in enumerate(installation.battery_shares):
        leg_kw = share * done.battery_kw + (done.shift_kw[k] if done.shift_kw else 0)
        assert abs(leg_kw) <= share * installation.battery.power_kw + 1e-8
        assert -exports[k] - 1e-8 <= idle_kw[k] + leg_kw <= max(imports[k], idle_kw[k]) + 1e-8
