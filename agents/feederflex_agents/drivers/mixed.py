"""The kind `mixed`: a meter, PV and a battery that each come from a driver of their own.

The load is `meter + PV - battery`, which is a sum. So each driver reads its parts as if they were
a whole home, and the loads that they work out add up to the true one.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeVar

from pydantic import PrivateAttr, ValidationInfo, model_validator

from feederflex_agents.device import IDLE, Device, Measurement, Setpoint
from feederflex_agents.drivers.equipment import NO_METER, Driver, Findings, Reached, part_faults
from feederflex_agents.drivers.mqtt.settings import Age, SetpointTopic
from feederflex_agents.drivers.watched import WatchedDriver
from feederflex_agents.household import Household
from feederflex_agents.spec import AgentSpec
from feederflex_physics.installation import Control
from feederflex_protocols.clock import Clock

_ROLES = "meter", "pv", "battery"
# The kinds that have a table for each role, and the keys of the whole that each takes besides.
_SHARED_KEYS = "shadow", "nominal_v", "revert_steps"
_BY_ROLE = {"sunspec": _SHARED_KEYS, "mqtt": (*_SHARED_KEYS, "setpoint", "max_age_s")}
_OWNERS: dict[Control, str] = {
    "shift": "battery",
    "battery-kvar": "battery",
    "pv-kvar": "pv",
    "curtail": "pv",
}
T = TypeVar("T")


class _Part(NamedTuple):
    roles: tuple[str, ...]
    driver: Driver

    def of(self, home: Household) -> Household:
        """The home as far as this driver sees it."""
        own = home.installation
        inverter = own.inverter if "pv" in self.roles else None
        battery = own.battery if "battery" in self.roles else None
        return replace(home, installation=replace(own, inverter=inverter, battery=battery))

    def load_kva(self, measured: Measurement, limit_kw: float) -> complex:
        """A driver of somebody's own gives a whole home, of which only its parts are taken."""
        if self.driver.kind in _BY_ROLE:
            return complex(measured.load_kw, measured.load_kvar)
        shares = {
            "meter": complex(sum(measured.grid_kw), sum(measured.grid_kvar)),
            "pv": min(measured.pv_kw, limit_kw),
            "battery": -measured.battery_kw,
        }
        return sum((shares[role] for role in self.roles), 0j)

    def share(self, setpoint: Setpoint) -> Setpoint:
        pv, battery = (setpoint if role in self.roles else IDLE for role in ("pv", "battery"))
        return Setpoint(
            battery.battery_kw, pv.pv_limit_kw, pv.pv_kvar, battery.shift_kw, battery.battery_kvar
        )


class MixedDriver(WatchedDriver):
    """Each role's table has a `kind`, and the keys of that kind."""

    meter: dict[str, Any]
    pv: dict[str, Any] | None = None
    battery: dict[str, Any] | None = None
    setpoint: SetpointTopic | None = None
    max_age_s: Age = 60
    _parts: list[_Part] = PrivateAttr([])

    @model_validator(mode="after")
    def _find_parts(self, info: ValidationInfo) -> Self:
        from feederflex_agents.drivers.registry import DEVICES  # which lists this kind too

        groups: dict[str, tuple[type[Driver], list[str], dict[str, Any]]] = {}
        for role in filter(lambda each: getattr(self, each) is not None, _ROLES):
            keys = dict(getattr(self, role))
            found = DEVICES.look_up(kind := str(keys.pop("kind", "")))
            if not (found and issubclass(found, Driver)) or found is MixedDriver:
                raise ValueError(f"{role}.kind: should be 'mqtt', 'sunspec' or a kind of your own")
            name = kind if kind in _BY_ROLE else repr((kind, keys))
            shared = {key: getattr(self, key) for key in (*_BY_ROLE.get(kind, ()), "plant")}
            _, roles, table = groups.setdefault(name, (found, [], {"kind": kind, **shared}))
            roles.append(role)
            table |= {role: keys} if kind in _BY_ROLE else keys
        if self.setpoint and not {"pv", "battery"} & {*groups.get("mqtt", ((), (), ()))[1]}:
            raise ValueError("setpoint: is for PV or a battery of the kind 'mqtt'")
        self._parts = [
            _Part(tuple(roles), found.model_validate(table, context=info.context))
            for found, roles, table in groups.values()
        ]
        return self

    def faults(self, spec: AgentSpec, speed: float) -> list[str]:
        faults = part_faults(spec.household, self.meter, self.pv, self.battery)
        for part in self._parts:
            faults += part.driver.faults(replace(spec, household=part.of(spec.household)), speed)
        return [each for each in dict.fromkeys(faults) if each != NO_METER]

    async def probe(self, home: Household, found: Findings) -> Measurement:
        readings, unsupported = [], []
        for part in self._parts:
            try:
                readings.append(await part.driver.probe(part.of(home), own := Findings()))
            finally:
                found.units |= own.units
                found.topics |= own.topics
                found.warnings += own.warnings
            unsupported.append(own.unsupported or ())
        found.unsupported = self._unsupported(unsupported)
        return _joined(self._parts, readings, IDLE)

    @asynccontextmanager
    async def reach(self, home: Household, clock: Clock) -> AsyncIterator[Reached]:
        async with AsyncExitStack() as stack:
            reached = [
                await stack.enter_async_context(part.driver.reach(part.of(home), clock))
                for part in self._parts
            ]
            devices, unsupported = zip(*reached, strict=True)
            yield _MixedDevice(self._parts, devices), self._unsupported(unsupported)

    def _unsupported(self, by_part: Sequence[Sequence[Control]]) -> tuple[Control, ...]:
        has = {
            control
            for part, unsupported in zip(self._parts, by_part, strict=True)
            for control, role in _OWNERS.items()
            if role in part.roles and control not in unsupported
        }
        return tuple(control for control in _OWNERS if control not in has)


class _MixedDevice:
    def __init__(self, parts: Sequence[_Part], devices: Sequence[Device]) -> None:
        self._parts, self._devices, self._asked = parts, devices, IDLE
        pairs = zip(parts, devices, strict=True)
        self._acting = [(part, device) for part, device in pairs if part.roles != ("meter",)]
        self.battery_usable = all(getattr(each, "battery_usable", True) for each in devices)
        self._released = False

    async def open(self) -> None:
        for device in self._devices:
            await device.open()

    async def read(self, now_s: float) -> Measurement:
        readings = await _all_of(device.read(now_s) for device in self._devices)
        return _joined(self._parts, readings, self._asked)

    async def write(self, setpoint: Setpoint, in_fallback: bool) -> None:
        self._asked, self._released = setpoint, False
        await _all_of(each.write(part.share(setpoint), in_fallback) for part, each in self._acting)

    async def release(self) -> None:
        """A device that cannot be released is idled once, and reverts as the writes stop."""
        self._asked, calls = IDLE, []
        for _, device in self._acting:
            if release := getattr(device, "release", None):
                calls.append(release())
            elif not self._released:
                calls.append(device.write(IDLE, True))
        self._released = True
        await _all_of(calls)

    async def close(self) -> None:
        await _all_of(device.close() for device in self._devices)


def _joined(
    parts: Sequence[_Part], readings: Sequence[Measurement], asked: Setpoint
) -> Measurement:
    pairs = list(zip(parts, readings, strict=True))
    load_kva = sum(part.load_kva(measured, asked.pv_limit_kw) for part, measured in pairs)
    by_role = {role: measured for part, measured in pairs for role in part.roles}
    meter, pv, battery = by_role["meter"], by_role.get("pv"), by_role.get("battery")
    return Measurement(
        load_kva.real,
        load_kva.imag,
        pv.pv_kw if pv else 0.0,
        battery.soc if battery else 0.0,
        meter.voltage_pu,
        meter.grid_kw,
        meter.grid_kvar,
        battery.battery_kw if battery else 0.0,
    )


async def _all_of(calls: Iterable[Awaitable[T]]) -> list[T]:
    """One that fails does not hold up the rest."""
    results = []
    for result in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results
