"""`agent --check`"""

import math
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from feederflex_agents.device import IDLE, DeviceError, Measurement
from feederflex_agents.drivers.equipment import Driver, Findings
from feederflex_agents.household import Household
from feederflex_agents.meter_guard import MeterGuard
from feederflex_agents.runtime.config import AgentConfig
from feederflex_agents.runtime.home_file import read_home
from feederflex_physics.errors import InputError
from feederflex_protocols.feeds.probing import probe_feeds
from feederflex_protocols.journal import Journal
from feederflex_protocols.service.config import read_config
from feederflex_protocols.service.running import run_loop


def check_device(path: Path) -> dict[str, Any]:
    config = read_config(path, AgentConfig)
    if not isinstance(driver := config.device, Driver):
        raise InputError(f"{path}: device.kind: a {driver.kind!r} device cannot be checked")
    home, found = read_home(config, config.speed, path)[0].household, Findings()
    try:
        measured = run_loop(driver.probe(home, found))
    except DeviceError as error:
        problem: str | None = str(error)
        reading = None
    else:
        problem = _implausible(home, measured)
        found.warnings += driver.doubts(home, measured)
        reading = {name: _plain(value) for name, value in asdict(measured).items()}
    feeds, doubts = run_loop(probe_feeds(config.feeds.given(), config.mqtt, config.make_clock()))
    unread = (f"feeds.{name}: {each['problem']}" for name, each in feeds.items() if each["problem"])
    return {
        "household": home.name,
        "problem": problem or next(unread, None),
        "shadow": driver.status().get("shadow", False),
        "units": found.units,
        "topics": found.topics,
        "lacks": None if found.unsupported is None else list(found.unsupported),
        "reading": reading,
        "feeds": feeds,
        "warnings": found.warnings + doubts,
    }


def _implausible(home: Household, measured: Measurement) -> str | None:
    phases, journal = len(home.installation.phases), Journal()
    for name in "voltage_pu", "grid_kw", "grid_kvar":
        if not isinstance(values := getattr(measured, name), tuple) or len(values) != phases:
            return f"implausible: {name} should be a tuple of {phases}, one for each phase"
    MeterGuard(home, journal).check(0.0, measured, IDLE)
    return next((f"implausible: {event.detail}" for event in journal.take()), None)


def _plain(value: float | tuple[float, ...]) -> Any:
    """JSON has no NaN."""
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return round(value, 4) + 0.0 if math.isfinite(value) else None
