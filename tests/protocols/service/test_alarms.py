import asyncio

from feederflex_protocols.codec import decode_upstream, encode
from feederflex_protocols.messages import MAX_ALARMS, Alarm, Hello
from feederflex_protocols.service.alarms import Alarms, current_alarms


def test_an_alarm_keeps_its_first_time_and_is_noted_once():
    times = iter(range(10, 100, 10))
    alarms = Alarms(lambda: next(times), "Farm")
    alarms.raise_("prices.late", "one day")
    alarms.set("prices.late", "two days")
    alarms.raise_("meter.lost", "no answer", critical=True)
    assert alarms.standing() == (
        Alarm("meter.lost", "no answer", 30, critical=True),
        Alarm("prices.late", "two days", 10),
    )
    alarms.set("prices.late", None)
    alarms.clear("prices.late")
    assert ("prices.late" in alarms, "meter.lost" in alarms) == (False, True)
    assert alarms.journal.take() == [
        (10, "alarm.raised", "Farm", "prices.late: one day"),
        (30, "alarm.raised", "Farm", "meter.lost: no answer"),
        (40, "alarm.cleared", "Farm", "prices.late"),
    ]


def test_no_alarms_make_a_message_invalid_and_the_critical_ones_are_never_cut():
    alarms = Alarms()
    for k in range(100):
        alarms.raise_(f"{k}." + "🏠" * 999, "\udc80" + "🏠" * 9999, critical=k == 99)
    heard = decode_upstream(encode(Hello("Farm", (0,), alarms=alarms.for_message()))).alarms
    assert (len(heard), heard[0].name[:3]) == (MAX_ALARMS, "99.")


async def test_services_that_share_a_process_have_their_own_alarms():
    async def driver(name):
        current_alarms().raise_(name, "trouble")

    async def service(name):
        alarms = Alarms()
        alarms.make_current()
        await asyncio.create_task(driver(name))
        return [each.name for each in alarms.standing()]

    assert await asyncio.gather(service("a"), service("b")) == [["a"], ["b"]]
    assert not current_alarms().standing()
