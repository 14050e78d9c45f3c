"""ZeroMQ sockets as every link sets them up."""

import zmq
import zmq.asyncio

# For each peer, at each end. The kernel's buffers hold more.
QUEUE_MESSAGES = 100
# Connections that may wait to be accepted, as when a whole street dials at once.
_WAITING_CONNECTIONS = 1024


class ListenError(OSError):
    """The address is in use, or is not this machine's."""


def open_socket(context: zmq.asyncio.Context, kind: int, frame_bytes: int) -> zmq.asyncio.Socket:
    """A peer that sends a frame of more than `frame_bytes` is cut off. Closing never waits."""
    # The default is 1,023. It can be raised only before a context has made its first socket.
    context.set(zmq.MAX_SOCKETS, context.get(zmq.SOCKET_LIMIT))
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = frame_bytes
    socket.set_hwm(QUEUE_MESSAGES)
    return socket


def listen(socket: zmq.asyncio.Socket, endpoint: str) -> str:
    """Returns the endpoint, with any `*` replaced by the port that was chosen."""
    socket.backlog = _WAITING_CONNECTIONS
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        raise ListenError(
            f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
