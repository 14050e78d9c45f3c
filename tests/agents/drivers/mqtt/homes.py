"""Agents' folders whose devices the tests describe, and a gateway that publishes for them."""

import asyncio
import json
from contextlib import suppress

from feederflex.api.configs import read_any_config
from feederflex_agents.runtime.home_file import HomeRecord
from feederflex_protocols.files.records import write_data
from feederflex_protocols.keys import KeyPair
from feederflex_protocols.service.key_ring import write_keys
from tests.agents.homes import home


def per_phase(name, unit):
    values = (f'{{ topic = "meter", path = "{name}.{k}", unit = "{unit}" }}' for k in range(3))
    return f"[{', '.join(values)}]"


PARTS = {
    "meter": f"meter.voltage = {per_phase('v', 'V')}\nmeter.phase_power = {per_phase('w', 'W')}\n",
    "pv": 'pv.power = { topic = "pv", unit = "kW" }\n',
    "battery": 'battery.power = { topic = "battery", path = "w", unit = "W", reverse = true }\n'
    'battery.soc = { topic = "battery", path = "soc", unit = "%" }\n'
    'setpoint.topic = "set"\n',
}
DEVICE = '[device]\nkind = "mqtt"\n' + "".join(PARTS.values())
# 1.2 kW of load and 3 kW of PV on phase b, and a battery that charges at 0.9 kW.
NOON = {
    "pv": 3,
    "battery": {"w": -900, "soc": 62.5},
    "meter": {"v": [232.3, 241.5, 227.7], "w": [300, -1500, 300]},
}


def agent_file(folder, tables, household=None, mode="rule"):
    write_keys(folder / "secret.key", KeyPair.generate())
    write_data(folder / "home.dat", HomeRecord(household or home(), None, mode))
    (file := folder / "agent.toml").write_text(f'format = 1\nrole = "agent"\n{tables}')
    read_any_config(file)
    return file


async def publishing(session, messages):
    """Again and again, as `messages` then stands."""
    while True:
        with suppress(ConnectionError):
            for topic, message in list(messages.items()):
                await session.publish(topic, json.dumps(message))
        await asyncio.sleep(0.02)
