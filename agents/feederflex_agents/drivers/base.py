"""What the agent asks of every kind of device."""

from contextlib import AbstractAsyncContextManager
from typing import Any

from feederflex_agents.device import Device
from feederflex_agents.spec import AgentSpec
from feederflex_physics.settings import Settings
from feederflex_protocols.clock import Clock
from feederflex_protocols.keys import KeyPair

Attached = tuple[AgentSpec, Device]


class DeviceTable(Settings):
    """The `[device]` table of one kind. Its fields are the table's keys."""

    kind: str

    def faults(self, spec: AgentSpec, speed: float) -> list[str]:
        """Why this home cannot run on it, each as `key: cause`."""
        return []

    def status(self) -> dict[str, Any]:
        """What it adds to the agent's status."""
        return {}

    def attach(
        self, spec: AgentSpec, keys: KeyPair, clock: Clock
    ) -> AbstractAsyncContextManager[Attached]:
        """The spec as it holds on this device, and the device, which the service will open."""
        raise NotImplementedError
