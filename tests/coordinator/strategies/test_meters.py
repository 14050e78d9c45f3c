from feederflex_coordinator.state.members import Member
from feederflex_coordinator.strategies.meters import MeterScheme
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Hello, Report


def test_meters_step_down_on_sustained_over_voltage_and_release_on_a_safe_mean(european):
    scheme = MeterScheme(european.feeder, Journal())
    meter = next(name for name in european.feeder.network.households if scheme.watches(name))
    assert not scheme.watches("LOAD1")

    def power_factor(voltage_pu):
        members = {
            meter: Member(Hello(meter, (0,)), Report(meter, 0, (voltage_pu,), (), (), (), ())),
            "LOAD1": Member(Hello("LOAD1", (0,), (0,)), Report("LOAD1", 0, (1.2,), (), (), (), ())),
        }
        requests = scheme.decide(0, members)
        return requests["LOAD1"].pv_power_factor if requests else 1

    assert [power_factor(v) for v in (1.11, 1.09, 1.11, 1.11, 1.11, 1.11)] == [
        1,
        1,
        1,
        0.98,
        0.98,
        0.96,
    ]
    assert [power_factor(1.11) for _ in range(10)][-1] == 0.9
    # The mean of ten falls under 1.095 at the eighth reading of 1.09.
    assert [power_factor(1.09) for _ in range(11)] == [0.9] * 8 + [0.92, 0.92, 0.94]
