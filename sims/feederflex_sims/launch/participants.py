"""The agents of a street in which not every home takes part, or which has a head meter."""

from collections.abc import Mapping, Sequence

from feederflex_agents.device import IDLE, Measurement
from feederflex_agents.spec import AgentSpec
from feederflex_coordinator.state.members import Member
from feederflex_protocols.modes import find_mode
from feederflex_sims.launch.lockstep import Decisions, Launcher
from feederflex_sims.scenario.setup import Setup


def agent_specs(setup: Setup) -> dict[int, AgentSpec]:
    """By their places among the plant's measurements."""
    mode = find_mode(setup.scenario.mode)
    specs = {
        k: AgentSpec(home.as_on_file, setup.known_to_agent(home), mode)
        for k, home in enumerate(setup.homes)
        if home.participant
    }
    if setup.has_head_meter:
        specs[len(setup.homes)] = AgentSpec(setup.metered[-1], None, mode)
    return specs


class SomeHomes:
    """Makes a launcher of the agents at `places` answer for all `homes`. The others are idle."""

    def __init__(self, launcher: Launcher, places: Sequence[int], homes: int) -> None:
        self._launcher, self._places, self._homes = launcher, places, homes

    def step(self, now_s: float, measurements: Sequence[Measurement]) -> Decisions:
        own = self._launcher.step(now_s, [measurements[k] for k in self._places])
        setpoints, in_fallback = [IDLE] * len(measurements), [False] * len(measurements)
        for k, setpoint, fallback in zip(self._places, own.setpoints, own.in_fallback, strict=True):
            setpoints[k], in_fallback[k] = setpoint, fallback
        return Decisions(setpoints[: self._homes], in_fallback[: self._homes], own.events)

    def members(self) -> Mapping[str, Member] | None:
        return self._launcher.members()

    def traffic(self) -> Sequence[tuple[int, int]]:
        """A coordinator counts for every home of its roster. Without one, nothing is sent."""
        counted = self._launcher.traffic()
        return counted if any(map(any, counted)) else [(0, 0)] * self._homes

    def close(self) -> None:
        self._launcher.close()
