"""`plant.toml`. `status` and `keys` read it too, so it needs no more than an agent has."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from feederflex_protocols.files.private import LocalPath
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.service.config import Listen, ServerConfig


class PlantConfig(ServerConfig):
    role: Literal["plant"]
    listen: Listen = "tcp://127.0.0.1:7701"
    data: LocalPath = Path("scenario.dat")
    sunspec_port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    mqtt: Broker | None = None
