"""`home.dat`: a home's share of the scenario."""

from pathlib import Path

from feederflex_agents.runtime.config import AgentConfig
from feederflex_agents.spec import AgentSpec
from feederflex_physics.errors import InputError
from feederflex_protocols.files.records import read_data


def read_home(config: AgentConfig, speed: float, path: Path) -> AgentSpec:
    """Refuses a home that does not suit the device. `path` is the config that errors name."""
    spec = read_data(config.data, AgentSpec)
    if faults := config.device.faults(spec, speed):
        raise InputError("\n".join(f"{path}: {each}" for each in faults))
    return spec
