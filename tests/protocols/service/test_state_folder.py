import asyncio

import pytest

from feederflex_protocols.service import state_folder
from feederflex_protocols.service.alarms import Alarms, for_status
from feederflex_protocols.service.config import ServiceConfig
from feederflex_protocols.service.state_folder import holding, publish_status, read_status


@pytest.mark.parametrize("critical", [False, True])
async def test_an_alarm_shows_in_the_status_though_the_disk_is_full(
    tmp_path, monkeypatch, critical
):
    def no_room(*_, **__):
        raise OSError("No space left on device")

    config, alarms = ServiceConfig(format=1, role="agent", state=tmp_path), Alarms()
    with holding(config):
        publishing = asyncio.create_task(
            publish_status(config, lambda: {"alarms": for_status(alarms.standing())}, 0.0)
        )
        await asyncio.sleep(0)
        assert read_status(config)["healthy"]
        monkeypatch.setattr(state_folder, "write_file", no_room)
        alarms.raise_("some.trouble", "words " * 100, critical=critical)
        async with asyncio.timeout(60):
            while not (found := read_status(config))["alarms"]:  # noqa: ASYNC110 - it is a file
                await asyncio.sleep(0.02)
        publishing.cancel()
    assert (found["alive"], found["healthy"]) == (True, not critical)
