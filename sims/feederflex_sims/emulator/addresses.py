"""Where the plant serves each home as SunSpec devices, and the agents' tables that lead there."""

from feederflex_physics.installation import Installation

ROLES = "meter", "pv", "battery"
HOMES_PER_PORT = 80  # Modbus has 247 unit numbers
HOST = "127.0.0.1"  # Modbus has no keys, so the emulator is never offered to other machines


def address_of(first_port: int, home: int, role: str) -> tuple[int, int]:
    """The port and the unit number, for a home's place in the feeder."""
    later, own = divmod(home, HOMES_PER_PORT)
    return first_port + later, len(ROLES) * own + ROLES.index(role) + 1


def device_table(first_port: int, home: int, installation: Installation) -> str:
    """For an agent's file. The plant's address and key follow it."""
    lines = ["[device]", 'kind = "sunspec"', "shadow = false"]
    present = True, installation.inverter, installation.battery
    for role in (role for role, there in zip(ROLES, present, strict=True) if there):
        port, unit = address_of(first_port, home, role)
        lines.append(f'{role} = {{ host = "{HOST}", port = {port}, unit = {unit} }}')
    return "\n".join([*lines, "", "[device.plant]", 'use = "clock"', ""])
