"""A set-point as a message, in the units and with the sign that its receiver wants."""

import json
import math
from string import Template
from typing import Any

from feederflex_agents.device import Setpoint
from feederflex_agents.drivers.mqtt.settings import FIELDS, SetpointTopic

FORMAT = 1


def setpoint_text(table: SetpointTopic, setpoint: Setpoint, now_s: float, valid_s: float) -> str:
    """Watts and vars are whole numbers, since they often end up in a register."""

    def shown(kw: float) -> float:
        return round(1000 * kw) if table.unit == "W" else float(kw) + 0.0

    sign, limit_kw = -1 if table.reverse else 1, setpoint.pv_limit_kw
    controls = {
        "pv_limit": shown(max(limit_kw, 0.0)) if limit_kw < math.inf else None,
        "pv_reactive": shown(setpoint.pv_kvar),
        "battery_reactive": [shown(each) for each in setpoint.battery_kvar],
        "shift": [shown(sign * each) for each in setpoint.shift_kw],
    }
    fields: dict[str, Any] = {"battery": shown(sign * setpoint.battery_kw)}
    fields |= {FIELDS[each]: controls[FIELDS[each]] for each in table.controls}
    fields |= {"valid_s": math.ceil(valid_s), "expires_s": math.ceil(now_s + valid_s)}
    if table.payload is not None:
        return Template(table.payload).substitute({k: json.dumps(v) for k, v in fields.items()})
    return json.dumps({"format": FORMAT, "release": False, "unit": table.unit, **fields})


def release_text(table: SetpointTopic) -> str:
    return table.release or json.dumps({"format": FORMAT, "release": True})
