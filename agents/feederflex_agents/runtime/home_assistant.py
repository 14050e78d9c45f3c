"""Shows an agent in Home Assistant by MQTT discovery, with a switch by which its owner opts out."""

import asyncio
import contextlib
import hashlib
import json
import re
from collections.abc import Callable, Mapping
from typing import Any

from feederflex_agents.runtime.opt_out import OptOut
from feederflex_physics.settings import Settings
from feederflex_protocols.links.broker import Broker, Topic
from feederflex_protocols.links.mqtt import Arrival, Session, Will
from feederflex_protocols.service.alarms import current_alarms

_LOOK_S = 1.0
_STATE_CHARACTERS = 255  # Home Assistant takes no longer state
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_POWER = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
# By its key in the state: each entity's platform, its name, and what else describes it.
_ENTITIES: dict[str, tuple[str, str, dict[str, str]]] = {
    "take_part": ("switch", "Take part", {}),
    "control": ("sensor", "Control", {}),
    "battery_kw": ("sensor", "Battery set-point", _POWER),
    "problem": ("binary_sensor", "Problem", {"device_class": "problem"}),
    "alarms": ("sensor", "Alarms", _DIAGNOSTIC),
    "joined": ("binary_sensor", "Coordinator", {"device_class": "connectivity", **_DIAGNOSTIC}),
    "shadow": ("binary_sensor", "Shadow", _DIAGNOSTIC),
}


class HomeAssistantTable(Settings):
    """By default `topic` is `feederflex/` and the home's name."""

    discovery_prefix: Topic = "homeassistant"
    topic: Topic | None = None


class HomeAssistant:
    """`status` gives the agent's. Make it within a running event loop."""

    def __init__(
        self,
        table: HomeAssistantTable,
        broker: Broker,
        household: str,
        status: Callable[[], Mapping[str, Any]],
        opt_out: OptOut,
    ) -> None:
        self._household, self._status, self._opt_out = household, status, opt_out
        self._prefix, self._id = table.discovery_prefix, identifier(household)
        self._base = base = table.topic or f"feederflex/{self._id}"
        self._switch, self._birth = f"{base}/take_part/set", f"{self._prefix}/status"
        self._will = will = Will(f"{base}/availability", "offline", retain=True)
        topics = self._switch, self._birth, will.topic
        self._session = Session(broker, topics, self._arrived, will=will)
        self._news, self._alarms = asyncio.Event(), current_alarms()
        self._announced_on, self._shown = 0, ""

    async def run(self) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._session.run())
            while True:
                self._news.clear()
                self._alarms.set("home-assistant.broker", self._session.problem)
                try:
                    await self._show()
                except ConnectionError:
                    self._announced_on = 0
                wake = self._news if self._session.connected.is_set() else self._session.connected
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_S):
                        await wake.wait()

    async def _show(self) -> None:
        """A broker may have lost what it retained, so each connection announces all again."""
        session, connection = self._session, self._session.connections
        announce, self._announced_on = connection != self._announced_on, connection
        if announce:
            for key in _ENTITIES:
                await session.publish(*self._discovery(key), retain=True, qos=1)
        if (state := json.dumps(self._state())) != self._shown or announce:
            await session.publish(f"{self._base}/state", state, retain=True, qos=1)
        if announce:
            await session.publish(f"{self._base}/availability", "online", retain=True, qos=1)
        self._shown = state

    def _state(self) -> dict[str, Any]:
        status = self._status()
        alarms = "; ".join(f"{each['name']}: {each['text']}" for each in status["alarms"])
        flags = {
            "take_part": not self._opt_out.stands,
            "problem": alarms,
            "joined": status.get("joined"),
            "shadow": status.get("shadow"),
        }
        return {
            "control": status["control"],
            "battery_kw": round(status.get("battery_kw", 0.0), 3) + 0.0,
            "alarms": alarms[:_STATE_CHARACTERS] or "no alarms",
            **{key: "ON" if value else "OFF" for key, value in flags.items()},
        }

    def _discovery(self, key: str) -> tuple[str, str]:
        platform, name, more = _ENTITIES[key]
        node = f"feederflex_{self._id}"
        config = {
            "name": name,
            "unique_id": f"{node}_{key}",
            "state_topic": f"{self._base}/state",
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": f"{self._base}/availability",
            "device": {"identifiers": [node], "name": f"feederflex {self._household}"},
            "origin": {"name": "feederflex"},
            **more,
            **({"command_topic": self._switch} if platform == "switch" else {}),
        }
        return f"{self._prefix}/{platform}/{node}/{key}/config", json.dumps(config)

    def _arrived(self, arrival: Arrival) -> None:
        """A retained command is a replay, and could undo a later choice."""
        word = arrival.payload.strip().upper()
        if arrival.retained:
            return
        if arrival.topic == self._switch and word in (b"ON", b"OFF"):
            self._opt_out.choose(out=word == b"OFF")
        # Home Assistant has started, or the will of an earlier process has come late.
        elif (arrival.topic, word) in ((self._birth, b"ONLINE"), (self._will.topic, b"OFFLINE")):
            self._announced_on = 0
        self._news.set()


def identifier(household: str) -> str:
    """Of the characters that discovery allows. If others are lost, a digest keeps names apart."""
    plain = re.sub("[^a-z0-9]+", "_", household.lower()).strip("_")[:40]
    if plain == household.lower().replace(" ", "_"):
        return plain
    return f"{plain or 'home'}_{hashlib.sha256(household.encode()).hexdigest()[:6]}"
