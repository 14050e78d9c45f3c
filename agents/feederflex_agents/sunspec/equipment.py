"""A meter and an inverter, each as one SunSpec unit shows it. Powers are positive when drawn."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from feederflex_agents.device import DeviceError
from feederflex_agents.sunspec.controls import CONTROLS, MODE_BITS, RATINGS, Control, Quantity
from feederflex_agents.sunspec.models import Block
from feederflex_agents.sunspec.settings import MeterSettings
from feederflex_agents.sunspec.unit import RefusedError, Unit

# Takes the kind of event, and what to tell the user.
Warn = Callable[[str, str], None]
_METERS = 203, 213, 201, 211, 202, 212, 204, 214
_INVERTERS = 701, 103, 113, 101, 111, 102, 112
_STATES_OF_CHARGE = (713, "SoC"), (124, "ChaState"), (802, "SoC")
# Off, sleeping, starting and standby. In these, some inverters show no power at all.
_RESTING, _RESTING_701 = (1, 2, 3, 8), (0, 1, 2, 7)
_ESS = 1  # the type of a battery's port in model 714
# Model 160 has no such type. Fronius shows a battery there as two inputs with these names.
_STORAGE_INPUTS = {"StCha": -1, "StDisCha": 1}


class UnsuitableError(DeviceError):
    """The device is there, but cannot do its part. Trying again will not help."""


class Metered(NamedTuple):
    total_kva: complex
    voltage_v: tuple[float, ...]
    phase_kw: tuple[float, ...]
    phase_kvar: tuple[float, ...]


class Meter:
    def __init__(self, unit: Unit, settings: MeterSettings, phases: int, warn: Warn) -> None:
        self._unit, self._settings, self._warn = unit, settings, warn
        self._terminals = settings.terminals.upper()[:phases]
        self._model = 0

    async def survey(self) -> dict[str, Any]:
        found = await _identify(self._unit)
        self._model = _required(self._unit, _METERS, "meter")
        block, place = await self._unit.read(self._model), self._settings.place
        for stem in ("PhV", "W"):
            if None in self._phases(block, stem):
                wanted = ", ".join(f"{stem}ph{each}" for each in self._terminals)
                raise UnsuitableError(f"{place}: model {self._model} does not give {wanted}")
        if None in self._phases(block, "VAR"):
            self._warn("device.no-reactive", f"{place}: reactive power is not metered; taken as 0")
        return found

    async def read(self) -> Metered:
        block, settings = await self._unit.read(self._model), self._settings
        per_w = -1e-3 if settings.reverse_active else 1e-3
        per_var = -1e-3 if settings.reverse_reactive else 1e-3
        kw = tuple(per_w * _known(each) for each in self._phases(block, "W"))
        kvar = tuple(per_var * (each or 0.0) for each in self._phases(block, "VAR"))
        total_w, total_var = block.get("W"), block.get("VAR")
        total_kva = complex(
            sum(kw) if total_w is None else per_w * total_w,
            sum(kvar) if total_var is None else per_var * total_var,
        )
        return Metered(total_kva, tuple(map(_known, self._phases(block, "PhV"))), kw, kvar)

    def _phases(self, block: Block, stem: str) -> list[float | None]:
        values = [block.get(f"{stem}ph{each}") for each in self._terminals]
        return [block.get(stem)] if values == [None] else values


class Inverter:
    """After `survey`, `controls` holds those of `wanted` that it has.

    A hybrid has PV and a battery behind one output.
    """

    def __init__(self, unit: Unit, wanted: Sequence[Quantity], revert_s: int, warn: Warn) -> None:
        self.hybrid = {"limit", "power"} <= set(wanted)
        self._unit, self._wanted, self._revert_s, self._warn = unit, wanted, revert_s, warn
        self._place = unit.settings.place
        self._sign = 1 if unit.settings.reverse_reactive else -1
        self._model = 0
        self._soc: tuple[int, str] | None = None
        self._engaged: set[Quantity] = set()
        self._refusing: set[Quantity] = set()
        self.controls: dict[Quantity, Control] = {}
        self.ratings: dict[str, float] = {}

    async def survey(self) -> dict[str, Any]:
        unit, found = self._unit, await _identify(self._unit)
        self._model = _required(unit, _INVERTERS, "inverter")
        known = unit.models.keys() & {120, 121, 123, 124, 702, 704, 713, 802}
        blocks = {model: await unit.read(model) for model in sorted(known)}

        def value(model: int, name: str) -> float | None:
            return blocks[model].get(name) if model in blocks else None

        for name, places in RATINGS.items():
            if rating := next(filter(None, (value(*each) for each in places)), None):
                self.ratings[name] = abs(rating)
        # A battery that is still starting has a scale factor for it, but no value yet.
        socs = [
            (m, name) for m, name in _STATES_OF_CHARGE if m in blocks and blocks[m].resolution(name)
        ]
        self._soc = min(socs, key=lambda each: value(*each) is None, default=None)
        modes = value(702, "CtrlModes")
        for quantity in self._wanted:
            denied = modes is not None and not int(modes) >> MODE_BITS[quantity] & 1
            denied |= self.hybrid and quantity == "power"  # 704 would set that of both together
            for control in CONTROLS[quantity]:
                block = blocks.get(control.model)
                if (
                    block
                    and control.is_in(block, self.ratings)
                    and not (denied and block.model == 704)
                ):
                    self._adopt(quantity, control, block)
                    break
        controls = {
            quantity: {"point": each.name, "revert_timer_s": value(each.model, each.timer)}
            for quantity, each in self.controls.items()
        }
        rating_w = self.ratings.get("power")
        return found | {"rating_kw": rating_w and rating_w / 1000, "controls": controls}

    @property
    def has_storage(self) -> bool:
        return self._soc is not None

    async def read_kva(self) -> complex:
        block = await self._unit.read(self._model)
        if self._model == 701:
            var, resting = block.get("Var"), block.get("InvSt") in _RESTING_701
        else:
            var, resting = block.get("VAr"), block.get("St") in _RESTING
        watts = 0.0 if block.get("W") is None and resting else _known(block.get("W"))
        return complex(-watts / 1000, self._sign * (var or 0.0) / 1000)

    async def read_charging_kw(self) -> float | None:
        """A hybrid's battery, at its DC side. `None` if no model tells."""
        unit, delivered_w = self._unit, list[float]()
        if 714 in unit.models:
            ports = (await unit.read(714)).repeats("Prt")
            delivered_w = [_known(p.get("Prt.DCW")) for p in ports if p.get("Prt.PrtTyp") == _ESS]
        if not delivered_w and 160 in unit.models:
            delivered_w = [
                sign * _known(each.get("module.DCW"))
                for each in (await unit.read(160)).repeats("module")
                if (sign := _STORAGE_INPUTS.get(each.text("module.IDStr").partition(" ")[0]))
            ]
        return -sum(delivered_w) / 1000 if delivered_w else None

    async def read_soc(self) -> float:
        if self._soc is None:
            return math.nan
        model, name = self._soc
        return _known((await self._unit.read(model)).get(name)) / 100

    async def set(self, quantity: Quantity, drawn: float | None) -> None:
        """In kW or kvar. `None` hands that control back. Each call starts the timer again."""
        control = self.controls.get(quantity)
        if control is None or (drawn is None and quantity not in self._engaged):
            return
        block = await self._unit.read(control.model)
        if drawn is None:
            await self._unit.write(block, {control.enable: 0})
            self._engaged.discard(quantity)
            return
        if block.get(control.timer) is not None and quantity not in self._refusing:
            try:
                await self._unit.write(block, control.arming(block, self._revert_s))
            except RefusedError as error:
                self._warn_untimed(control, f"its revert timer cannot be set ({error})")
        self._engaged.add(quantity)
        value = 1000 * drawn * (self._sign if quantity == "reactive" else -1)
        try:
            await self._unit.write(block, control.setting(block, value, self.ratings))
        except DeviceError:
            # The timer has just been armed again, and would keep the old value in force.
            self._refusing.add(quantity)
            with contextlib.suppress(DeviceError):
                await self._unit.write(block, {control.enable: 0})
            raise
        if quantity in self._refusing:
            self._refusing.discard(quantity)
            await self.set(quantity, drawn)  # this time with the timer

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


async def _identify(unit: Unit) -> dict[str, Any]:
    await unit.discover()
    common = await unit.read(_required(unit, (1,), "common"))
    names = {"maker": "Mn", "product": "Md", "version": "Vr", "serial": "SN"}
    texts = {key: common.text(name) for key, name in names.items()}
    return {"place": unit.settings.place, **texts, "models": list(unit.models)}


def _required(unit: Unit, models: Sequence[int], kind: str) -> int:
    if (model := unit.first_of(*models)) is None:
        has = ", ".join(map(str, unit.models)) or "none"
        raise UnsuitableError(f"{unit.settings.place}: no {kind} model among its own: {has}")
    return model


def _known(value: float | None) -> float:
    return math.nan if value is None else value
