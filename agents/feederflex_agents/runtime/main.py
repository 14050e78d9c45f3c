"""Starts agents from their files. As a program, it is a child of `trial --clock wall`."""

import asyncio
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import DeviceError
from feederflex_agents.directions import Consent
from feederflex_agents.live_data import LiveData
from feederflex_agents.runtime.config import AgentConfig
from feederflex_agents.runtime.feeds import HomeFeeds
from feederflex_agents.runtime.home_assistant import HomeAssistant
from feederflex_agents.runtime.home_file import basis_digests, read_consent, read_home
from feederflex_agents.runtime.opt_out import OptOut
from feederflex_agents.runtime.reloading import RedeployedError, watch_home
from feederflex_agents.runtime.service import AgentService
from feederflex_agents.runtime.store import AgentStore
from feederflex_agents.runtime.waiting import tell_while_waiting
from feederflex_agents.spec import AgentSpec
from feederflex_physics.errors import RunError
from feederflex_protocols.journal import Journal
from feederflex_protocols.links.secure import Client
from feederflex_protocols.messages import HEAD_METER, Hello
from feederflex_protocols.service.alarms import Alarms, for_status
from feederflex_protocols.service.config import checked_speed, read_config
from feederflex_protocols.service.key_ring import read_keys
from feederflex_protocols.service.process import die_with
from feederflex_protocols.service.running import run_until_stopped
from feederflex_protocols.service.state_folder import STATE_FILE, holding, publish_status


def run_agents(paths: Sequence[Path], speed: float | None = None) -> None:
    """Several share a process only to spare a simulation's memory."""
    speed = checked_speed(speed)
    configs = [read_config(path, AgentConfig) for path in paths]

    async def serve_all() -> None:
        async with asyncio.TaskGroup() as tasks:
            for config, path in zip(configs, paths, strict=True):
                tasks.create_task(serve_agent(config, speed, path))

    run_until_stopped(serve_all())


async def serve_agent(
    config: AgentConfig, speed: float | None = None, path: Path = Path("agent.toml")
) -> None:
    """`path` is the config's file. When the home is deployed anew, its service starts again."""
    while True:
        try:
            await _serve_home(config, speed, path)
        except* RedeployedError as group:
            config = cast("RedeployedError", group.exceptions[0]).config


async def _serve_home(config: AgentConfig, speed: float | None, path: Path) -> None:
    clock, peer = config.make_clock(speed), config.coordinator
    (spec, raw), consent = read_home(config, clock.speed, path), read_consent(config, path)
    home, keys = spec.household, read_keys(config.secret_key)
    alarms = Alarms(clock.now_s, home.name)
    alarms.make_current()
    with holding(config, home.name), ExitStack() as stack:
        store = AgentStore(config.state / STATE_FILE, config.max_readings)
        stack.enter_context(closing(store))
        feeds = HomeFeeds(config, live := LiveData(home), store, clock)
        spec, link = replace(spec, live=live), None
        if peer:
            link = stack.enter_context(closing(Client(peer.address, peer.key, keys)))
        service, opt_out = None, OptOut(config.state)

        def status() -> dict[str, Any]:
            waiting = {"household": home.name, "control": "waiting for the device"}
            own = {**(service.status() if service else waiting), **config.device.status()}
            return {**own, "alarms": for_status(alarms.standing())}

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(publish_status(config, status, home.step_s / clock.speed))
            tasks.create_task(feeds.run())
            tasks.create_task(watch_home(config, clock.speed, path, home.name, raw))
            if peer:
                dial = partial(Client, peer.address, peer.key, keys)
                hello = partial(_hello, replace(spec, live=None), consent, opt_out)
                tasks.create_task(tell_while_waiting(dial, hello, alarms))
            if (table := config.home_assistant) and config.mqtt:
                tasks.create_task(
                    HomeAssistant(table, config.mqtt, home.name, status, opt_out).run()
                )
            try:
                async with config.device.attach(spec, keys, clock) as (spec, device):
                    unsupported = spec.household.installation.unsupported
                    _forget_plan_if_changed(store, basis_digests(raw, unsupported))
                    _forget_requests_if_rewired(store, home.installation.phases)
                    make_core = partial(_directed, spec, consent) if peer else spec.make_core
                    service = AgentService(
                        make_core, device, link, store, clock, feeds, opt_out, config.share_readings
                    )
                    await service.run()
            except DeviceError as error:  # from opening it, where waiting would not help
                raise RunError(str(error)) from None


def _directed(spec: AgentSpec, consent: Consent, journal: Journal) -> HouseholdCore:
    core = spec.make_core(journal)
    if spec.household.name != HEAD_METER:
        core.accept_directions(consent)
    return core


def _hello(spec: AgentSpec, consent: Consent, opt_out: OptOut) -> Hello:
    return opt_out.stamped(_directed(spec, consent, Journal()).hello())


def _forget_requests_if_rewired(store: AgentStore, phases: tuple[int, ...]) -> None:
    if store.recall("phases") not in (None, phases):
        store.keep("core.membership", None)
    store.keep("phases", phases)


def _forget_plan_if_changed(store: AgentStore, digests: Mapping[str, bytes]) -> None:
    for part, digest in digests.items():
        if store.recall(f"basis.{part}") != digest:
            store.keep(f"basis.{part}", digest)
            store.keep(f"core.{part}", None)


if __name__ == "__main__":
    die_with(int(sys.argv[1]))
    run_agents([Path(each) for each in sys.argv[2:]])
