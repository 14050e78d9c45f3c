"""What an agent needs before it runs on SunSpec devices, and `agent --check`."""

import importlib.util
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from feederflex_agents.device import IDLE, DeviceError
from feederflex_agents.forecasts import USES_FUTURE
from feederflex_agents.household import Household
from feederflex_agents.meter_guard import MeterGuard
from feederflex_physics.errors import InputError
from feederflex_physics.installation import Control
from feederflex_protocols.files.records import read_data
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import PLAUSIBLE_PU
from feederflex_protocols.service.config import AgentConfig, SunSpecTable, read_config_as
from feederflex_protocols.service.running import run_loop
from feederflex_sims.launch.agent_group import AgentSpec

if TYPE_CHECKING:
    from feederflex_agents.drivers.sunspec.device import SunSpecDevice

_NOISE_KW = 0.1  # the three units are not read at the same instant


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("pymodbus", "sunspec2"))):
        raise InputError("SunSpec devices need an extra: pip install 'feederflex[sunspec]'")


def sunspec_device(table: SunSpecTable, home: Household) -> "SunSpecDevice":
    require_extra()
    from feederflex_agents.drivers.sunspec.device import SunSpecDevice

    return SunSpecDevice(table, home)


def suited(spec: AgentSpec, table: SunSpecTable, speed: float, path: Path) -> AgentSpec:
    """Refuses what works only in a simulation. A real home does not have the scenario's history."""
    home, simulated = spec.household, table.plant and table.plant.use == "clock"
    faults = [
        f"device.{role}: the scenario gives {home.name} {'one' if has else 'none'}, but this file"
        f" {'does not' if has else 'does'}"
        for role, has, given in (
            ("pv", home.installation.inverter, table.pv),
            ("battery", home.installation.battery, table.battery),
        )
        if bool(has) != bool(given)
    ]
    if len(table.meter.terminals) < len(home.installation.phases):
        faults.append(f"device.meter.terminals: {home.name} has more phases than this")
    if home.forecast in USES_FUTURE and not simulated:
        faults.append(
            f"device: the forecast {home.forecast!r} reads the future, which a real home cannot;"
            " deploy with --set agent.forecast=persistence"
        )
    if spec.mode.island:
        faults.append("device: a SunSpec device cannot follow an island's voltage references")
    if speed != 1 and not table.plant:
        faults.append(f"speed: a real device runs at 1, not {speed:g}")
    if faults:
        raise InputError("\n".join(f"{path}: {each}" for each in faults))
    return spec if simulated else replace(spec, known=None)


def without_controls(spec: AgentSpec, unsupported: tuple[Control, ...]) -> AgentSpec:
    home = spec.household
    return replace(
        spec,
        household=replace(home, installation=replace(home.installation, unsupported=unsupported)),
    )


def check_device(path: Path) -> dict[str, Any]:
    config = read_config_as(AgentConfig, path)
    if not isinstance(config.device, SunSpecTable):
        raise InputError(f"{path}: device.kind: only a 'sunspec' device can be checked")
    spec = suited(read_data(config.data, AgentSpec), config.device, config.speed, path)
    return run_loop(_probe(config.device, spec.household))


async def _probe(table: SunSpecTable, home: Household) -> dict[str, Any]:
    device, journal = sunspec_device(table, home), Journal()
    problem, reading, doubts = None, None, []
    try:
        await device.survey()
        measured = await device.read(0.0)
    except DeviceError as error:
        problem = str(error)
    else:
        reading = {name: _plain(value) for name, value in asdict(measured).items()}
        MeterGuard(home, journal).check(0.0, measured, IDLE)
        problem = next((f"implausible: {event.detail}" for event in journal.take()), None)
        if not all(PLAUSIBLE_PU[0] < each < PLAUSIBLE_PU[1] for each in measured.voltage_pu):
            doubts.append(f"is the nominal voltage really {table.nominal_v:g} V? See nominal_v")
        if measured.load_kw < -_NOISE_KW:
            doubts.append("the load comes out negative: does the meter need reverse_active?")
    finally:
        device.hang_up()
    return {
        "household": home.name,
        "problem": problem,
        "shadow": table.shadow,
        "units": device.found,
        "lacks": list(device.unsupported) if device.found else None,
        "reading": reading,
        "warnings": device.warnings + doubts,
    }


def _plain(value: float | tuple[float, ...]) -> Any:
    """JSON has no NaN."""
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return round(value, 4) + 0.0 if math.isfinite(value) else None
