"""`agent.toml`"""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from feederflex_agents.drivers.base import DeviceTable
from feederflex_agents.drivers.registry import table_of_its_kind
from feederflex_agents.runtime.home_assistant import HomeAssistantTable
from feederflex_protocols.feeds.settings import Feeds
from feederflex_protocols.files.private import LocalPath
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.messages import MAX_MODES
from feederflex_protocols.service.config import ClassPath, Peer, ServiceConfig

Name = Annotated[str, Field(min_length=1, max_length=200)]


class AgentConfig(ServiceConfig):
    role: Literal["agent"]
    data: LocalPath = Path("home.dat")
    policy: ClassPath | None = None
    strategy: ClassPath | None = None
    modes: Annotated[list[Name], Field(min_length=1, max_length=MAX_MODES)] | None = None
    share_readings: bool = True
    max_readings: Annotated[int, Field(ge=1, le=10_000_000)] = 100_000
    coordinator: Peer | None = None
    mqtt: Broker | None = None
    feeds: Feeds = Feeds()
    home_assistant: HomeAssistantTable | None = None
    device: Annotated[DeviceTable, PlainValidator(table_of_its_kind)]

    @model_validator(mode="after")
    def _has_what_its_tables_need(self) -> Self:
        self.feeds.require(has_broker=bool(self.mqtt), may_be_relayed=bool(self.coordinator))
        if self.home_assistant and not self.mqtt:
            raise ValueError("home_assistant: needs an [mqtt] table that names the broker")
        return self
