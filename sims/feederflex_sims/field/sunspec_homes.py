"""Where the plant serves each home as SunSpec devices, and the agents' files that lead there."""

from collections.abc import Mapping
from pathlib import Path

from feederflex_sims.field.config import write_file
from feederflex_sims.scenario.setup import Setup

ROLES = "meter", "pv", "battery"
HOMES_PER_PORT = 80  # Modbus has 247 unit numbers
HOST = "127.0.0.1"  # Modbus has no keys, so the emulator is never offered to other machines
_DIRECT = '[device]\nkind = "plant"\n'


def place_of(first_port: int, home: int, role: str) -> tuple[int, int]:
    """The port and the unit number, for a home's place in the feeder."""
    later, own = divmod(home, HOMES_PER_PORT)
    return first_port + later, len(ROLES) * own + ROLES.index(role) + 1


def use_sunspec(setup: Setup, plant: Path, homes: Mapping[str, Path], port: int) -> None:
    """Change newly deployed files, so that every agent reaches its home through Modbus."""
    write_file(plant, f"{plant.read_text('utf-8')}sunspec_port = {port}\n".encode())
    for k, home in enumerate(each.household for each in setup.homes):
        lines = ["[device]", 'kind = "sunspec"', "shadow = false"]
        present = True, home.installation.inverter, home.installation.battery
        for role in (role for role, there in zip(ROLES, present, strict=True) if there):
            own_port, unit = place_of(port, k, role)
            lines.append(f'{role} = {{ host = "{HOST}", port = {own_port}, unit = {unit} }}')
        tables = "\n".join([*lines, "", "[device.plant]", 'use = "clock"', ""])
        write_file(
            homes[home.name], homes[home.name].read_text("utf-8").replace(_DIRECT, tables).encode()
        )
