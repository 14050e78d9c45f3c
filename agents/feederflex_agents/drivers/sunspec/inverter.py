"""An inverter, as one SunSpec unit shows it. Powers are positive when drawn."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

from feederflex_agents.device import DeviceError
from feederflex_agents.drivers.sunspec.connection import RefusedError
from feederflex_agents.drivers.sunspec.controls import (
    CONTROLS,
    MODE_BITS,
    RATED_W,
    Control,
    Quantity,
    Rating,
)
from feederflex_agents.drivers.sunspec.effect import Effect
from feederflex_agents.drivers.sunspec.models import Block
from feederflex_agents.drivers.sunspec.unit import UnconfirmedError, Unit, Warn
from feederflex_physics.converter import clip

_INVERTERS = 701, 103, 113, 101, 111, 102, 112
_STATES_OF_CHARGE = (713, "SoC"), (124, "ChaState"), (802, "SoC")
# Off, sleeping, starting and standby. In these, some inverters show no power at all.
_RESTING, _RESTING_701 = (1, 2, 3, 8), (0, 1, 2, 7)
_OFF_701 = 0
# Tracking or running, and throttled.
_PRODUCING, _PRODUCING_701 = (4, 5), (3, 4)
_USUAL_RATING_W = 5000  # for a tolerance, where a device gives none
_LONGEST_TIMER_S = 0xFFFE  # what the timers of 123 and 124 can hold
_ESS = 1  # the type of a battery's port in model 714
# Model 160 has no such type. Fronius shows a battery there as two inputs with these names.
_STORAGE_INPUTS = {"StCha": -1, "StDisCha": 1}


class Inverter:
    """After `survey`, `controls` holds those of `wanted` that it has.

    A hybrid has PV and a battery behind one output. `asleep` is PV that shows no power at all.
    """

    def __init__(self, unit: Unit, wanted: Sequence[Quantity], revert_s: int, warn: Warn) -> None:
        self.hybrid = {"limit", "power"} <= set(wanted)
        self._unit, self._wanted, self._warn = unit, wanted, warn
        self._revert_s = min(revert_s, _LONGEST_TIMER_S)
        self._place = unit.settings.place
        self._sign = 1 if unit.settings.reverse_reactive else -1
        self._model = 0
        self._soc: tuple[int, str] | None = None
        self._engaged: set[Quantity] = set()
        self._refusing: set[Quantity] = set()
        self._effects: dict[Quantity, Effect] = {}
        self.controls: dict[Quantity, Control] = {}
        self.asleep = False

    async def survey(self) -> dict[str, Any]:
        unit, found = self._unit, await self._unit.identify()
        self._model = unit.require(_INVERTERS, "inverter")
        known = unit.models.keys() & {123, 124, 702, 704, 713, 802}
        blocks = {model: await unit.read(model) for model in sorted(known)}
        self._soc = _find_soc(blocks)
        modes = blocks[702].get("CtrlModes") if 702 in blocks else None
        for quantity in self._wanted:
            denied = modes is not None and not int(modes) >> MODE_BITS[quantity] & 1
            denied |= self.hybrid and quantity == "power"  # 704 would set that of both together
            for control in CONTROLS[quantity]:
                block = None if denied and control.model == 704 else blocks.get(control.model)
                if not (block and control.is_in(block)):
                    continue
                if not control.percent_of or await self._read_rating(control.percent_of):
                    self._adopt(quantity, control, block)
                    break
        controls = {
            quantity: {"point": each.name, "revert_timer_s": blocks[each.model].get(each.timer)}
            for quantity, each in self.controls.items()
        }
        rating_w = await self._read_rating(RATED_W)
        rating_kw = (rating_w or _USUAL_RATING_W) / 1000
        self._effects = {each: Effect(each == "limit", rating_kw) for each in self.controls}
        return found | {"rating_kw": rating_w and rating_w / 1000, "controls": controls}

    @property
    def has_storage(self) -> bool:
        return self._soc is not None

    async def read_kva(self) -> complex:
        block = await self._unit.read(self._model)
        if self._model == 701:
            var = block.get("Var")
            resting = block.get("InvSt") in _RESTING_701 or block.get("St") == _OFF_701
            producing = block.get("InvSt") in _PRODUCING_701 and not resting
        else:
            var, resting = block.get("VAr"), block.get("St") in _RESTING
            producing = block.get("St") in _PRODUCING
        # At night SMA's give no state either. A battery might be working, but PV is then dark.
        blank = block.get("W") is None
        self.asleep = blank and not producing and "power" not in self._wanted
        watts = 0.0 if self.asleep or (blank and resting) else block.number("W")
        kva = complex(-watts / 1000, self._sign * (var or 0.0) / 1000)
        self._see("limit", kva.real)
        self._see("reactive", math.nan if var is None else kva.imag)
        if not self.hybrid:
            self._see("power", kva.real)
        return kva

    async def read_charging_kw(self) -> float | None:
        """A hybrid's battery, at its DC side. `None` if no model tells."""
        unit, delivered_w = self._unit, list[float]()
        if 714 in unit.models:
            ports = (await unit.read(714)).repeats()
            delivered_w = [p.number("Prt.DCW") for p in ports if p.get("Prt.PrtTyp") == _ESS]
        if not delivered_w and 160 in unit.models:
            delivered_w = [
                sign * each.number("module.DCW")
                for each in (await unit.read(160)).repeats()
                if (sign := _STORAGE_INPUTS.get(each.text("module.IDStr").partition(" ")[0]))
            ]
        if not delivered_w:
            return None
        self._see("power", charging_kw := -sum(delivered_w) / 1000)
        return charging_kw

    async def read_soc(self) -> float:
        if self._soc is None:
            return math.nan
        model, name = self._soc
        return (await self._unit.read(model)).number(name) / 100

    async def set(self, quantity: Quantity, drawn: float | None) -> None:
        """In kW or kvar. `None` hands that control back. Each call starts the timer again."""
        control = self.controls.get(quantity)
        if control is None or (drawn is None and quantity not in self._engaged):
            return
        block = await self._unit.read(control.model)
        effect = self._effects[quantity]
        if drawn is None or effect.fault:
            effect.expect(None)
            if quantity in self._engaged:
                await self._switch_off(control, block)
                self._engaged.discard(quantity)
            if drawn is None:
                return
            raise DeviceError(f"{self._place}: {control.name} has no effect: {effect.fault}")
        if block.get(control.timer) is not None and quantity not in self._refusing:
            try:
                await self._unit.write(block, control.arming(block, self._revert_s))
            except RefusedError as error:
                self._warn_untimed(control, f"its revert timer cannot be set ({error})")
        self._engaged.add(quantity)
        value = 1000 * drawn * (self._sign if quantity == "reactive" else -1)
        try:
            await self._clear_start_delay(control, block)
            if control.percent_of:
                value = await self._as_percent(control, value)
            await self._unit.write(block, control.setting(block, value))
            effect.expect(None)
        except UnconfirmedError:
            effect.expect(drawn)
            about = f"{self._place}: {control.name}"
            self._warn("device.unconfirmed", f"{about} does not read back; judged by its effect")
        except DeviceError:
            # The timer has just been armed again, and would keep the old value in force.
            self._refusing.add(quantity)
            with contextlib.suppress(DeviceError):
                await self._switch_off(control, block)
            raise
        if quantity in self._refusing:
            self._refusing.discard(quantity)
            await self.set(quantity, drawn)  # this time with the timer

    def _see(self, quantity: Quantity, shown: float) -> None:
        if effect := self._effects.get(quantity):
            effect.see(shown)

    async def _switch_off(self, control: Control, block: Block) -> None:
        with contextlib.suppress(UnconfirmedError):
            await self._unit.write(block, {control.enable: 0})

    async def _clear_start_delay(self, control: Control, block: Block) -> None:
        if block.get(control.window):
            try:
                await self._unit.write(block, {control.window: 0})
            except RefusedError as error:
                self._warn("device.start-delay", f"{error}; set-points may start late")

    async def _as_percent(self, control: Control, value: float) -> float:
        """The base is read each time, since it is a setting that others may change."""
        if not (base := await self._read_rating(control.base_of(value))):
            raise DeviceError(f"{self._place}: the rating behind {control.name} is 0 or missing")
        return clip(100 * value / base, -100, 100)

    async def _read_rating(self, rating: Rating) -> float | None:
        for model, name in rating:
            if model in self._unit.models and (value := (await self._unit.read(model)).get(name)):
                return abs(value)
        return None

    def _adopt(self, quantity: Quantity, control: Control, block: Block) -> None:
        self.controls[quantity], about = control, f"{self._place}: {control.name}"
        if block.get(control.timer) is None:
            self._warn_untimed(control, "it has no revert timer")
        if block.get(control.enable):
            self._engaged.add(quantity)
            self._warn("device.in-use", f"{about} is on already; out of shadow, it is taken over")
        if block.get("ChaGriSet") == 0:
            self._warn("device.no-grid-charging", f"{about}: ChaGriSet allows only PV to charge")

    def _warn_untimed(self, control: Control, cause: str) -> None:
        self._warn(
            "device.no-revert-timer",
            f"{self._place}: if the agent dies, {control.name} stays as it was left: {cause}",
        )


def _find_soc(blocks: Mapping[int, Block]) -> tuple[int, str] | None:
    """The point that has a charge, or else one that is empty, or else one that is still starting.

    Equipment without a battery may have model 713 too, and then holds its state of charge at 0.
    """
    found = [
        (model, name)
        for model, name in _STATES_OF_CHARGE
        if model in blocks and blocks[model].resolution(name)
        if blocks[model].get(name) or blocks[model].get("WHRtg") != 0
    ]
    values = {(model, name): blocks[model].get(name) for model, name in found}
    return min(found, key=lambda each: (not values[each], values[each] is None), default=None)
