"""A home's SunSpec meter, PV inverter and battery inverter, as the agent's device.

The load is not measured: it is what the meter shows beyond the inverters. A hybrid is both of them.
"""

import asyncio
import logging
import math
from collections.abc import Iterable
from typing import Any

from msgspec.structs import astuple

from feederflex_agents.device import DeviceError, Measurement, Setpoint
from feederflex_agents.drivers.equipment import in_words
from feederflex_agents.drivers.sunlight import Sunlight
from feederflex_agents.drivers.sunspec.connection import Connection
from feederflex_agents.drivers.sunspec.controls import Quantity
from feederflex_agents.drivers.sunspec.inverter import Inverter
from feederflex_agents.drivers.sunspec.meter import Meter, Metered
from feederflex_agents.drivers.sunspec.settings import SunSpecSettings, UnitSettings
from feederflex_agents.drivers.sunspec.unit import BlankError, Unit, UnsuitableError
from feederflex_agents.household import Household
from feederflex_physics.installation import Control
from feederflex_protocols.service.alarms import current_alarms

_RETRY_S, _RELEASE_S = 1.0, 8.0
_RATING_TOLERANCE = 0.1
_MOST_WARNINGS = 100
# These warnings leave control weaker than the owner may think, so they stand as alarms.
_ALARMING = "device.no-revert-timer", "device.read-only"
_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())  # a probe shows `warnings` instead of a log
_Order = tuple[Inverter | None, Quantity, float | None]


class SunSpecDevice:
    """`found` and `unsupported` hold once it is open. Make it within a running event loop.

    A battery that is not `battery_usable` is left to itself, and counts as a part of the load.
    """

    def __init__(self, settings: SunSpecSettings, home: Household) -> None:
        self._settings, self._home = settings, home
        self._connections: dict[tuple[str, int], Connection] = {}
        revert_s, phases = math.ceil(settings.revert_steps * home.step_s), home.installation.phases
        own = settings.meter
        self._meter = Meter(self._unit(own), own, len(phases), self._warn) if own else None

        def inverter(where: UnitSettings | None, *wanted: Quantity) -> Inverter | None:
            return Inverter(self._unit(where), wanted, revert_s, self._warn) if where else None

        if settings.pv and settings.battery and settings.pv.place == settings.battery.place:
            self._pv = self._battery = inverter(settings.pv, "power", "limit", "reactive")
        else:
            self._pv = inverter(settings.pv, "limit", "reactive")
            self._battery = inverter(settings.battery, "power", "reactive")
        self._hybrid = bool(self._pv and self._pv.hybrid)
        self._pv_most_kw = home.installation.pv_kva
        self._sun = Sunlight(self._pv_most_kw)
        self._pv_asleep, self.battery_usable = False, True
        self._alarms = current_alarms()
        self._now_s = 0.0
        self._written: Setpoint | None = None
        self.found: dict[str, Any] = {}
        self.warnings: list[str] = []

    @property
    def unsupported(self) -> tuple[Control, ...]:
        """No SunSpec model sets the power of one phase, so there is no phase transfer."""
        needs: dict[Control, tuple[Inverter | None, Quantity]] = {
            "battery-kvar": (self._battery, "reactive"),
            "pv-kvar": (self._pv, "reactive"),
            "curtail": (self._pv, "limit"),
        }
        missing = (lack for lack, (its, need) in needs.items() if its and need not in its.controls)
        # A hybrid has one control of reactive power, which counts as that of its PV.
        shared: tuple[Control, ...] = ("battery-kvar",) if self._hybrid else ()
        return tuple(dict.fromkeys(("shift", *shared, *missing)))

    async def survey(self) -> None:
        """One attempt to find what is there. It writes nothing."""
        parts = {"meter": self._meter, "pv": self._pv, "battery": self._battery}
        found = {name: await part.survey() for name, part in parts.items() if part}
        if self._pv and not self._hybrid and await self._pv.read_soc() > 0:
            self._warn("device.hybrid", f"{found['pv']['place']}: its battery will count as PV")
        if self._battery:
            await self._judge_battery(self._battery, found["battery"]["place"])
        self._compare_ratings(found)
        self.found = found

    async def _judge_battery(self, battery: Inverter, place: str) -> None:
        lack = ""
        if not battery.has_storage:
            lack = "no state of charge in model 713, 124 or 802"
        elif self._hybrid and await battery.read_charging_kw() is None:
            lack = "neither 714 nor 160 shows the battery's own power"
        elif "power" not in battery.controls:
            if self._settings.shadow:
                self._warn("device.read-only", f"{place}: its power cannot be set")
            else:
                lack = "no control can set the battery's power"
        self.battery_usable = not lack
        if lack:
            self._warn("device.read-only", f"{place}: {lack}; the battery will count as load")

    def _compare_ratings(self, found: dict[str, Any]) -> None:
        own = {"pv": self._pv_most_kw}
        if (battery := self._home.installation.battery) and not self._hybrid:
            own["battery"] = battery.power_kw
        for name, own_kw in own.items():
            rating_kw = found.get(name, {}).get("rating_kw")
            if rating_kw and not math.isclose(rating_kw, own_kw, rel_tol=_RATING_TOLERANCE):
                rated = f"{found[name]['place']}: rated {rating_kw:g} kW"
                self._warn("device.rating", f"{rated}, but the scenario has {own_kw:g}")

    async def open(self) -> None:
        """Raises `UnsuitableError` if waiting would not help."""
        told = ""
        while not self.found:
            try:
                await self.survey()
            except DeviceError as error:
                if isinstance(error, UnsuitableError) and not isinstance(error, BlankError):
                    raise
                if told != (told := str(error)):
                    self._note(logging.WARNING, "device.unreachable", told)
                self._alarms.raise_("device.unreachable", told, critical=True)
                await asyncio.sleep(_RETRY_S)
        self._alarms.clear("device.unreachable")

    async def read(self, now_s: float) -> Measurement:
        self._now_s, self._written = now_s, None
        metered = await self._meter.read() if self._meter else Metered(0j, (), (), ())
        pv_kva = await self._read_pv_kva()
        battery_kva, soc = 0j, 0.0
        if self._hybrid and not self.battery_usable:  # what it draws to charge is load
            pv_kva -= max(pv_kva.real, 0.0)
        elif self._battery and self.battery_usable:
            if self._hybrid:
                charging_kw = await self._battery.read_charging_kw()
                battery_kva = complex(math.nan if charging_kw is None else charging_kw)
                pv_kva -= battery_kva
            else:
                battery_kva = await self._battery.read_kva()
            soc = await self._battery.read_soc()
        load_kva = metered.total_kva - pv_kva - battery_kva
        return Measurement(
            load_kva.real,
            load_kva.imag,
            self._sun.available_kw(-pv_kva.real),
            soc,
            tuple(volts / self._settings.nominal_v for volts in metered.voltage_v),
            metered.phase_kw,
            metered.phase_kvar,
            battery_kva.real,
        )

    async def write(self, setpoint: Setpoint, in_fallback: bool) -> None:
        """The same set-point is written once for each reading."""
        if setpoint == self._written:
            return
        self._written = None
        battery_kw, limit_kw, pv_kvar, _, battery_kvar = astuple(setpoint)
        if self._settings.shadow:
            self._note(logging.INFO, "shadow.setpoint", in_words(setpoint))
        else:
            pv = None if self._pv_asleep else self._pv
            limited = pv is not None and "limit" in pv.controls and limit_kw < self._pv_most_kw
            self._sun.limit_kw = max(limit_kw, 0.0) if limited else math.inf
            output_kw = max(self._sun.limit_kw - (battery_kw if self._hybrid else 0.0), 0.0)
            battery = self._battery if self.battery_usable else None
            battery_alone = None if self._hybrid else battery
            orders: list[_Order] = [
                (battery, "power", battery_kw),
                (pv, "limit", -output_kw if limited else None),
                (pv, "reactive", pv_kvar or None),
                (battery_alone, "reactive", sum(battery_kvar) or None),
            ]
            await _carry_out(orders)
        self._written = setpoint

    async def release(self) -> None:
        """Switch off the controls that are in use."""
        self._written, self._sun.limit_kw = None, math.inf
        if not self._settings.shadow:
            pv = None if self._pv_asleep else self._pv
            await _release(self._battery if self.battery_usable else None, pv)

    async def close(self) -> None:
        try:
            if not self._settings.shadow:
                # In a task of its own, because the caller's is usually being cancelled.
                await asyncio.create_task(self._leave())
        finally:
            self.hang_up()

    def hang_up(self) -> None:
        """Close the connections, and leave the controls as they are."""
        for connection in self._connections.values():
            connection.close()

    async def _leave(self) -> None:
        try:
            async with asyncio.timeout(_RELEASE_S):
                await _release(self._battery if self.battery_usable else None, self._pv)
        except (DeviceError, TimeoutError) as error:
            self._note(logging.WARNING, "device.not-released", str(error) or "no answer in time")

    async def _read_pv_kva(self) -> complex:
        """Many PV inverters switch off for the night, Modbus and all."""
        if self._pv is None:
            return 0j
        try:
            kva = await self._pv.read_kva()
        except DeviceError as error:
            if self._hybrid or self._sun.seen_kw is None or not self._sun.may_be_night:
                raise
            if not self._pv_asleep:
                self._note(logging.INFO, "device.asleep", str(error))
            self._pv_asleep = True
            return 0j
        self._pv_asleep = self._pv.asleep
        return kva

    def _unit(self, where: UnitSettings) -> Unit:
        address = where.host, where.port
        return Unit(self._connections.setdefault(address, Connection(*address)), where)

    def _warn(self, kind: str, detail: str) -> None:
        if detail not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            if kind in _ALARMING:
                self._alarms.raise_(kind, detail)
            self.warnings.append(detail)
            self._note(logging.WARNING, kind, detail)

    def _note(self, level: int, kind: str, detail: str) -> None:
        about = {"time_s": self._now_s, "household": self._home.name, "detail": detail}
        _log.log(level, kind, extra=about)


async def _release(*inverters: Inverter | None) -> None:
    await _carry_out((each, own, None) for each in inverters if each for own in each.controls)


async def _carry_out(orders: Iterable[_Order]) -> None:
    """One that fails does not hold up the rest."""
    failures = []
    for inverter, quantity, value in orders:
        try:
            if inverter:
                await inverter.set(quantity, value)
        except DeviceError as error:
            failures.append(str(error))
    if failures:
        raise DeviceError("; ".join(failures))
