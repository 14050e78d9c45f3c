"""Encrypted links between homes and a server. They carry bytes, and sending never blocks.

A server knows a home by its key alone, and looks at the key of every frame, so a revoked key is
shut out even on an open connection. What cannot be queued is dropped, as the network might drop it.
"""

import asyncio
import contextlib
import itertools
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import cast

import zmq
import zmq.asyncio
from zmq.auth.asyncio import AsyncioAuthenticator
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from feederflex_protocols.codec import MAX_MESSAGE_BYTES
from feederflex_protocols.keys import KeyPair, as_z85
from feederflex_protocols.links.sockets import ListenError, listen, open_socket
from feederflex_protocols.links.twins import Twins

_CURVE_OVERHEAD_BYTES = 33
# After this many frames the server's other work gets a turn.
_BATCH_FRAMES = 500
# A connection whose other end has vanished is closed after about two minutes: by keep-alive
# if it is idle, and otherwise by the limit on repeating data.
_TIMEOUTS = {
    zmq.TCP_MAXRT: 120_000,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 60,
    zmq.TCP_KEEPALIVE_INTVL: 15,
    zmq.TCP_KEEPALIVE_CNT: 4,
}
# As plain numbers, since arithmetic on pyzmq's flags costs more than a send.
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
_send_frame = zmq.backend.Socket.send
_MONITORS = itertools.count()
_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
# Called with the kind of trouble, the home if it is known, and a detail.
Complain = Callable[[str, str, str], None]


def _socket(
    context: zmq.asyncio.Context, kind: int, endpoint: str, keys: KeyPair
) -> zmq.asyncio.Socket:
    socket = open_socket(context, kind, MAX_MESSAGE_BYTES + _CURVE_OVERHEAD_BYTES)
    # With the option on, a host's name would lead to its IPv6 address, where nobody may listen.
    socket.ipv6 = "[" in endpoint
    socket.curve_publickey, socket.curve_secretkey = as_z85(keys.public), as_z85(keys.secret)
    for option, value in _TIMEOUTS.items():
        socket.setsockopt(option, value)
    return socket


class Server:
    """Make it within a running event loop, and use it only there. It may raise `ListenError`.

    With `twins`, only one connection at a time may use a key.
    """

    def __init__(self, endpoint: str, keys: KeyPair, complain: Complain) -> None:
        self._complain = complain
        self.twins: Twins | None = None
        self._households: dict[str, str] = {}
        self._routes: dict[str, tuple[bytes, str]] = {}
        self.messages: Counter[str] = Counter()
        self.bytes: Counter[str] = Counter()
        self._context = zmq.asyncio.Context()  # a context has one authenticator
        self._authenticator = AsyncioAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=self)
        self._socket = _socket(self._context, zmq.ROUTER, endpoint, keys)
        self._socket.curve_server = True
        # The same socket without futures, which cost several times as much as a message does.
        self._direct: zmq.Socket[bytes] = zmq.Socket.shadow(self._socket.underlying)
        self._recheck_due = False
        try:
            self.endpoint = listen(self._socket, endpoint)
        except ListenError:
            self.close()
            raise

    def allow(self, keys: Mapping[str, str]) -> None:
        """Replace the allow-list, which maps each home to its public key."""
        self._households = {as_z85(key).decode(): name for name, key in keys.items()}
        self._routes = {
            name: (route, key)
            for name, (route, key) in self._routes.items()
            if self._households.get(key) == name
        }

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator asks this of every new connection."""
        known = key.decode() in self._households
        if not known:
            self._complain("key.unknown", "", z85.decode(key).hex())
        return known

    async def receive(self) -> list[tuple[str, bytes]]:
        """The frames that have arrived, each after the home whose key sent it."""
        await asyncio.sleep(0)  # a flood must not starve the other tasks
        await self._socket.poll()
        arrived, take, now_s = [], self._direct.recv, time.monotonic()
        with contextlib.suppress(zmq.Again):
            for _ in range(_BATCH_FRAMES):
                route, frame = take(_NOW), take(_NOW, copy=False)
                key = cast(str, frame.get("User-Id"))
                name, whole = self._households.get(key), not frame.more
                while frame.more:
                    frame = take(_NOW, copy=False)
                if name is None:
                    self._complain("key.revoked", "", z85.decode(key).hex())
                elif not whole:
                    self._complain("message.invalid", name, "a message is one frame")
                elif self.twins and not self.twins.admits(name, route, now_s):
                    self._complain("join.duplicate", name, "another agent is using this key")
                    if self.twins.refusal:
                        self._send(route, self.twins.refusal)
                else:
                    self._routes[name] = route, key
                    self.messages[name] += 1
                    self.bytes[name] += len(frame)
                    arrived.append((name, frame.bytes))
        return arrived

    def send(self, household: str, data: bytes) -> None:
        """To the connection on which the home was last heard. A full ROUTER drops by itself."""
        if (known := self._routes.get(household)) is None:
            return
        self._send(known[0], data)
        self.messages[household] += 1
        self.bytes[household] += len(data)

    def _send(self, route: bytes, data: bytes) -> None:
        _send_frame(self._direct, route, _MORE)
        _send_frame(self._direct, data)
        if not self._recheck_due:
            self._recheck_due = True
            asyncio.get_running_loop().call_soon(self._recheck)

    def close(self) -> None:
        self._routes = {}  # `_direct` does not learn that its socket is freed, and must not be used
        self._authenticator.stop()
        self._socket.close()
        self._context.destroy(linger=0)

    def _recheck(self) -> None:
        """A direct send can use up the signal that `receive` waits for. Asking restores it."""
        self._recheck_due = False
        if not self._socket.closed:
            self._socket.get(zmq.EVENTS)


class Client:
    """Connects in the background, so the server may start later, or start again.

    Nothing is queued while there is no connection, so a server never gets old news on its return.
    """

    def __init__(self, endpoint: str, server_key: str, keys: KeyPair) -> None:
        self._endpoint, self._server_key, self._keys = endpoint, server_key, keys
        self._context = zmq.asyncio.Context.instance()
        self._dial()

    async def receive(self) -> bytes:
        """A message of several frames comes as an empty one, which no decoder accepts."""
        while True:
            await asyncio.sleep(0)  # a flood must not starve the other tasks
            if await self._ready(zmq.POLLIN):
                with contextlib.suppress(zmq.Again):  # the socket was replaced just now
                    first, *more = await self._socket.recv_multipart(_NOW)
                    return b"" if more else first

    async def connected(self) -> None:
        """Waits until a message could be sent."""
        while not await self._ready(zmq.POLLOUT):
            pass

    async def send(self, data: bytes) -> None:
        with contextlib.suppress(zmq.Again):
            await self._socket.send(data, _NOW)

    def redial(self) -> str | None:
        """Start again, and say why the server turned the last connection away, if it did.

        ZeroMQ does not try again after a refused key or an oversized frame, nor notice soon that a
        cable was cut.
        """
        event = None
        with contextlib.suppress(zmq.Again):
            while True:
                event = parse_monitor_message(self._monitor.recv_multipart(_NOW))["event"]
        self.close()
        self._dial()
        if event in (None, zmq.EVENT_HANDSHAKE_SUCCEEDED):
            return None
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return f"{self._endpoint} does not allow the key {self._keys.public}"
        return f"no handshake with {self._endpoint}; is its key {self._server_key}?"

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close()
        self._socket.close()

    def _dial(self) -> None:
        self._socket = socket = _socket(self._context, zmq.DEALER, self._endpoint, self._keys)
        socket.curve_serverkey = as_z85(self._server_key)
        socket.immediate = True
        address = f"inproc://handshakes-{next(_MONITORS)}"
        socket.monitor(address, _HANDSHAKES)
        self._monitor: zmq.Socket[bytes] = zmq.Socket(self._context, zmq.PAIR)
        self._monitor.rcvhwm = 0  # a full monitor would stall ZeroMQ; `redial` empties it
        self._monitor.connect(address)
        socket.connect(self._endpoint)

    async def _ready(self, event: int) -> bool:
        """False if the socket was replaced meanwhile, which cancels whatever waits on it."""
        try:
            return bool(await self._socket.poll(None, event))  # type: ignore[call-arg]
        except asyncio.CancelledError:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            return False
