"""What every child process does before its own work. `supervisor.Child` is the other end."""

import asyncio
import contextlib
import os
import signal
import sys
from collections.abc import Awaitable, Callable, Iterator

import zmq.asyncio

from feederflex_protocols.service.process import die_with
from feederflex_sims.launch.pipe import Pipe

# Nothing is lost on the loopback, so a message this late will never come.
MESSAGE_TIMEOUT_S = 120


@contextlib.contextmanager
def pipe_to_parent() -> Iterator[Pipe]:
    """The work within ends quietly when the parent closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when the work ends
    die_with(int(sys.argv[1]))
    # Standard output now belongs to the pipe. A policy's own prints go to standard error.
    writer = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    sys.stdout = sys.stderr
    with contextlib.suppress(EOFError):
        yield Pipe(sys.stdin.buffer, writer)


def run_child(serve: Callable[[Pipe, zmq.asyncio.Context], Awaitable[None]]) -> None:
    """For a child that talks ZeroMQ too."""

    async def main(pipe: Pipe) -> None:
        context = zmq.asyncio.Context()
        try:
            await serve(pipe, context)
        finally:
            context.destroy(linger=0)

    # pyzmq needs a selector loop, which is not the default on Windows.
    with (
        pipe_to_parent() as pipe,
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
    ):
        runner.run(main(pipe))
