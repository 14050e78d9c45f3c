"""`coordinator.toml`"""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from feederflex_coordinator.live_view.settings import DashboardTable
from feederflex_protocols.feeds.settings import Feeds
from feederflex_protocols.files.private import LocalPath
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.service.config import ClassPath, Listen, ServerConfig


class CoordinatorConfig(ServerConfig):
    role: Literal["coordinator"]
    listen: Listen = "tcp://127.0.0.1:7700"
    data: LocalPath = Path("feeder.dat")
    control: LocalPath = Path("control.json")
    strategy: ClassPath | None = None
    clock: Literal["system", "simulated"] = "system"
    messages_per_s: Annotated[float, Field(ge=1, le=1e6)] = 20
    keep_days: Annotated[float, Field(ge=1, le=36_500)] = 400
    dashboard: DashboardTable | None = None
    mqtt: Broker | None = None
    feeds: Feeds = Feeds()

    @model_validator(mode="after")
    def _feeds_have_sources(self) -> Self:
        self.feeds.require(has_broker=bool(self.mqtt), may_be_relayed=False)
        return self
