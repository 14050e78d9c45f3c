"""A connection to an MQTT broker that is made again whenever it is lost.

It speaks MQTT 3.1.1, as every broker does, with a clean session. So nothing is queued on either
side while the link is down, and a message is marked as retained only if it is a replay.
"""

import asyncio
import contextlib
import importlib.util
import logging
import secrets
import socket
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NamedTuple

from feederflex_physics.errors import InputError
from feederflex_protocols.links.broker import Broker

if TYPE_CHECKING:
    import aiomqtt

# A broker sends the last will of a client that has been silent for one and a half times this.
KEEPALIVE_S = 20
_TIMEOUT_S, _FAREWELL_S = 10.0, 2.0
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 5.0
_MAX_QUEUED = 1000
# The library's own log would repeat every failure, and not as JSON events.
_QUIET = logging.Logger(__name__, logging.CRITICAL)


class Arrival(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Will(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


def require_extra() -> None:
    if not importlib.util.find_spec("aiomqtt"):
        raise InputError("MQTT needs an extra: pip install 'feederflex[mqtt]'")


class Session:
    """`problem` says why it is not connected, once an attempt has failed.

    The `will` is sent however the session ends: by the broker if it dies, and by itself if it is
    stopped. Payloads are cut at `max_bytes`.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Collection[str],
        on_arrival: Callable[[Arrival], None],
        *,
        will: Will | None = None,
        max_bytes: int = 65_536,
    ) -> None:
        require_extra()
        self._broker, self._topics, self._on_arrival = broker, sorted(topics), on_arrival
        self._will, self._max_bytes = will, max_bytes
        # Under the same name, a new connection ends the last one before that can send a late will.
        self._identifier = f"feederflex{secrets.token_hex(6)}"
        self._password, self._tls = broker.password(), broker.tls_context()
        self._client: aiomqtt.Client | None = None
        self.connected = asyncio.Event()
        self.connections = 0
        self.problem: str | None = None

    async def run(self) -> None:
        """Until it is cancelled."""
        import aiomqtt

        pause_s, task = _FIRST_RETRY_S, asyncio.current_task()
        while True:
            began = asyncio.get_running_loop().time()
            try:
                await self._converse()
            except (aiomqtt.MqttError, OSError) as error:
                self.problem = f"the broker at {self._broker.place}: {_cause(error)}"
            if task and task.cancelling():  # the library may have turned that into another error
                raise asyncio.CancelledError
            lasted = asyncio.get_running_loop().time() - began > _TIMEOUT_S
            pause_s = _FIRST_RETRY_S if lasted else min(2 * pause_s, _LAST_RETRY_S)
            await asyncio.sleep(pause_s)

    async def publish(
        self, topic: str, payload: str, *, retain: bool = False, qos: int = 0
    ) -> None:
        """Raises `ConnectionError` if it cannot be sent now. It is never sent later."""
        import aiomqtt

        if self._client is None:
            raise ConnectionError(self.problem or f"not yet connected to {self._broker.place}")
        try:
            await self._client.publish(topic, payload, qos, retain)
        except aiomqtt.MqttError as error:
            raise ConnectionError(f"the broker at {self._broker.place}: {_cause(error)}") from None
        # Before Python 3.12, the library's `wait_for` drops a cancellation that meets its result.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError

    async def _converse(self) -> None:
        import aiomqtt

        broker, will = self._broker, self._will
        client = aiomqtt.Client(
            broker.host,
            broker.tcp_port,
            username=broker.username,
            password=self._password,
            identifier=self._identifier,
            tls_context=self._tls,
            will=will and aiomqtt.Will(will.topic, will.payload, 1, will.retain),
            keepalive=KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=_MAX_QUEUED,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )
        try:
            async with client:
                try:
                    await self._listen(client)
                finally:
                    self._client = None
                    self.connected.clear()
                    if will:
                        with contextlib.suppress(aiomqtt.MqttError):
                            await client.publish(*will[:2], 1, will.retain, timeout=_FAREWELL_S)
        finally:
            _hang_up(client)

    async def _listen(self, client: "aiomqtt.Client") -> None:
        if self._topics:
            granted = await client.subscribe([(topic, 0) for topic in self._topics])
            for topic, code in zip(self._topics, granted, strict=False):
                if getattr(code, "is_failure", False):
                    raise ConnectionError(f"it does not let this user read {topic}")
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        self._client, self.problem = client, None
        self.connections += 1
        self.connected.set()
        async for message in client.messages:
            payload = message.payload if isinstance(message.payload, bytes) else b""
            self._on_arrival(
                Arrival(message.topic.value, payload[: self._max_bytes], bool(message.retain))
            )


def _hang_up(client: "aiomqtt.Client") -> None:
    """aiomqtt leaves the socket open if the broker never answers, and has no way to close it."""
    with contextlib.suppress(AttributeError, OSError):
        client._client._sock_close()
    ended = getattr(client, "_disconnected", None)
    if ended is not None and ended.done() and not ended.cancelled():
        ended.exception()  # or asyncio would log it


def _cause(error: Exception) -> str:
    text = str(error)
    if "Not authorized" in text or "Bad user name" in text:
        return "it refuses this username and password"
    if "Disconnected" in text or "Could not publish" in text:
        return "the connection was lost"
    if "timed out" in text:
        return "no answer in time; are port and tls right?"
    return text.rpartition("] ")[2].partition(" (_ssl")[0]
