"""The kinds of device that `[device] kind` can name."""

from typing import Any

from pydantic import ValidationInfo

from feederflex_agents.drivers.base import DeviceTable
from feederflex_agents.drivers.mixed import MixedDriver
from feederflex_agents.drivers.mqtt.driver import MqttDriver
from feederflex_agents.drivers.plant import PlantTable
from feederflex_agents.drivers.sunspec.driver import SunSpecDriver
from feederflex_protocols.registry import Registry

DEVICES = Registry[type[DeviceTable]](
    "device",
    {"plant": PlantTable, "sunspec": SunSpecDriver, "mqtt": MqttDriver, "mixed": MixedDriver},
)


def table_of_its_kind(table: Any, info: ValidationInfo) -> DeviceTable:
    kind = table.get("kind") if isinstance(table, dict) else None
    if not (found := DEVICES.look_up(str(kind))):
        raise ValueError(f"should be a table whose kind is {' or '.join(map(repr, DEVICES))}")
    context = {**(info.context or {}), "broker": (info.data or {}).get("mqtt")}
    return found.model_validate(table, context=context)
