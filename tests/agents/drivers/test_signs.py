"""A self-consuming home whose readings or set-points have a sign the wrong way round."""

import numpy as np
import pytest

from feederflex_agents.device import DeviceError, Measurement, Setpoint
from feederflex_agents.drivers.watched import WatchedDevice
from feederflex_protocols.service.alarms import Alarms
from tests.agents.homes import home


class House:
    """Its battery holds 10 kWh, and self-consumes unless it is told otherwise."""

    def __init__(self, load_kw, pv_kw, meter=1, battery=1, setpoint=1):
        self.load_kw, self.pv_kw, self.signs = load_kw, pv_kw, (meter, battery, setpoint)
        self.soc, self.asked_kw = 0.5, 0.0

    async def read(self, now_s):
        load_kw, pv_kw = self.load_kw(now_s), self.pv_kw(now_s)
        kw = pv_kw - load_kw if self.asked_kw is None else self.signs[2] * self.asked_kw
        kw = np.clip(kw, max(-6, 600 * (0.1 - self.soc)), min(6, 600 * (1 - self.soc)))
        self.soc += kw / 600
        grid_kw, shown_kw = self.signs[0] * (load_kw - pv_kw + kw), self.signs[1] * kw
        phases = (1.0,) * 3, (grid_kw, 0.0, 0.0), (0.0,) * 3
        soc = round(self.soc, 2)
        return Measurement(grid_kw + pv_kw - shown_kw, 0.0, pv_kw, soc, *phases, shown_kw)

    async def write(self, setpoint, in_fallback):
        self.asked_kw = setpoint.battery_kw

    async def release(self):
        self.asked_kw = None


async def play(house, steps, shadow=False):
    """The steps that were refused, and the alarms at the end."""
    (alarms := Alarms()).make_current()
    device, refused = WatchedDevice(house, home(), shadow), []
    for step in range(steps):
        try:
            wanted_kw = float(np.clip((await device.read(60.0 * step)).surplus_kw, -6, 6))
        except DeviceError:
            refused.append(step)
            wanted_kw = 1.0
        await device.write(Setpoint(wanted_kw), False)
    return refused, {each.name: each.text for each in alarms.standing()}


@pytest.mark.parametrize("wrong", ["meter", "battery", "setpoint"])
@pytest.mark.parametrize(("load_kw", "pv_kw"), [(1.0, 0.0), (1.0, 4.0)])
async def test_a_wrong_sign_is_named_within_five_steps_and_the_battery_released(
    wrong, load_kw, pv_kw
):
    house = House(lambda _: load_kw, lambda _: pv_kw, **{wrong: -1})
    refused, alarms = await play(house, 30)
    assert refused[0] <= 5
    assert refused == list(range(refused[0], 30))
    assert "sign" in alarms["device.sign"]
    assert house.asked_kw is None


async def test_in_shadow_the_state_of_charge_gives_a_reversed_battery_away():
    house = House(lambda _: 1.0, lambda _: 4.0, battery=-1)
    house.asked_kw = None
    assert "state of charge" in (await play(house, 15, shadow=True))[1]["device.sign"]


async def test_a_lasting_fault_is_tried_less_and_less():
    refused, _ = await play(House(lambda _: 1.0, lambda _: 0.0, setpoint=-1), 440)
    assert len(refused) > 0.95 * 440


async def test_set_points_that_nothing_carries_out_are_named():
    refused, alarms = await play(House(lambda _: 1.0, lambda _: 0.0, setpoint=0), 8)
    assert (refused, list(alarms)) == ([], ["device.no-effect"])


async def test_so_is_a_reversed_set_point_that_keeps_an_empty_battery_empty():
    house = House(lambda _: 1.0, lambda _: 4.0, setpoint=-1)
    house.soc = 0.1
    assert "the right sign" in (await play(house, 8))[1]["device.no-effect"]


@pytest.mark.parametrize("seed", range(3))
async def test_kettles_and_clouds_raise_no_alarm_in_two_days(seed):
    random = np.random.default_rng(seed)
    house = House(
        lambda _: 0.1 + (random.random(3) < 0.1) @ [1.0, 2.0, 3.0],
        lambda t: (
            max(0, 5 * np.sin(t / 86_400 * 2 * np.pi)) * random.choice([0.3, 1], p=[0.2, 0.8])
        ),
    )
    assert await play(house, 2880) == ([], {})
