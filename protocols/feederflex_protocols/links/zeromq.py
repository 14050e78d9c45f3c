"""The control link of a lockstep trial: plain ZeroMQ, for the loopback. Services use `secure`.

Sending never blocks. A message that cannot be queued is dropped, as the network itself might drop
it, and the protocol recovers by repeating. Frames that do not decode are counted and skipped.
"""

import contextlib
import logging

import zmq
import zmq.asyncio

from feederflex_protocols.codec import (
    MAX_MESSAGE_BYTES,
    ProtocolError,
    VersionError,
    decode_downstream,
    decode_upstream,
    encode,
)
from feederflex_protocols.links.sockets import listen, open_socket
from feederflex_protocols.messages import Backlog, Downstream, Receipt, Refusal, Series, Upstream

_log = logging.getLogger(__name__)


class _Link:
    def __init__(self, context: zmq.asyncio.Context, kind: zmq.SocketType) -> None:
        self._socket = open_socket(context, kind, MAX_MESSAGE_BYTES)
        self.rejected = 0

    def close(self) -> None:
        self._socket.close()

    def _reject(self, error: ProtocolError) -> None:
        self.rejected += 1
        _log.warning("set a message aside: %s", error)


class CoordinatorLink(_Link):
    def __init__(self, context: zmq.asyncio.Context, endpoint: str = "tcp://127.0.0.1:*") -> None:
        super().__init__(context, zmq.ROUTER)
        self.endpoint = listen(self._socket, endpoint)
        self._routes: dict[str, bytes] = {}

    async def receive(self) -> Upstream:
        while True:
            route, *frames = await self._socket.recv_multipart()
            try:
                message = decode_upstream(_only(frames))
            except ProtocolError as error:
                self._reject(error)
                if isinstance(error, VersionError):
                    await self._socket.send_multipart(
                        [route, encode(Refusal("version", str(error)))]
                    )
            else:
                self._routes[message.household] = route
                if not isinstance(message, Backlog):
                    return message

    async def send(self, household: str, message: Downstream) -> None:
        """To the connection on which `household` was last heard. A full ROUTER drops by itself."""
        if household in self._routes:
            await self._socket.send_multipart([self._routes[household], encode(message)])


class AgentLink(_Link):
    """Connects in the background, so the coordinator may start later, or start again."""

    def __init__(self, context: zmq.asyncio.Context, endpoint: str) -> None:
        super().__init__(context, zmq.DEALER)
        self._socket.connect(endpoint)

    async def receive(self) -> Downstream:
        while True:
            try:
                message = decode_downstream(_only(await self._socket.recv_multipart()))
            except ProtocolError as error:
                self._reject(error)
            else:
                if not isinstance(message, Receipt | Series):
                    return message

    async def send(self, message: Upstream) -> None:
        with contextlib.suppress(zmq.Again):
            await self._socket.send(encode(message), zmq.DONTWAIT)


def _only(frames: list[bytes]) -> bytes:
    if len(frames) != 1:
        raise ProtocolError(f"a message is one frame, not {len(frames)}")
    return frames[0]
