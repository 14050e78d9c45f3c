"""`agent.toml`"""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from feederflex_agents.drivers.base import DeviceTable
from feederflex_agents.drivers.registry import table_of_its_kind
from feederflex_protocols.files.private import LocalPath
from feederflex_protocols.service.config import ClassPath, Peer, ServiceConfig

MAX_MODES = 32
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
    device: Annotated[DeviceTable, PlainValidator(table_of_its_kind)]
