"""Tells the coordinator why a home has not joined, while its agent still waits for the device."""

import asyncio
from collections.abc import Callable
from contextlib import closing

from msgspec.structs import replace

from feederflex_protocols.codec import encode
from feederflex_protocols.links.secure import Client
from feederflex_protocols.messages import Hello
from feederflex_protocols.service.alarms import Alarms

UNREACHABLE = "device.unreachable"
_LOOK_S, _REPEAT_S = 1.0, 30.0


async def tell_while_waiting(
    dial: Callable[[], Client], hello: Callable[[], Hello], alarms: Alarms
) -> None:
    """On a link of its own, since a `Welcome` to this `Hello` must not reach the core.

    The core has its own to say, once the device has shown what it supports.
    """
    while True:
        await asyncio.sleep(_LOOK_S)
        if UNREACHABLE in alarms:
            with closing(dial()) as link:
                await asyncio.sleep(_LOOK_S)  # for the handshake
                if UNREACHABLE in alarms:
                    await link.send(encode(replace(hello(), alarms=alarms.for_message())))
                await asyncio.sleep(_REPEAT_S)
