"""The config of a service of any role, for `status` and `keys`."""

from pathlib import Path

from feederflex_agents.runtime.config import AgentConfig
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_protocols.service.config import ServiceConfig, read_config
from feederflex_sims.plants.config import PlantConfig


def read_any_config(path: Path) -> ServiceConfig:
    return read_config(path, AgentConfig, CoordinatorConfig, PlantConfig)
