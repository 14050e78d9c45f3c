"""What every child process of a trial does before its own work."""

import asyncio
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Iterable

import zmq.asyncio

from feederflex_sims.launch.pipe import Pipe

# Nothing is lost on the loopback, so a message this late will never come.
MESSAGE_TIMEOUT_S = 120
_WATCH_EVERY_S = 0.5


def run_child(
    serve: Callable[[Pipe, zmq.asyncio.Context], Awaitable[None]], records: Iterable[type]
) -> None:
    """Serve the parent until it closes the pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when the trial ends
    # Standard output now belongs to the pipe. A policy's own prints go to standard error.
    writer = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    die_with(os.getppid())

    async def main() -> None:
        context = zmq.asyncio.Context()
        try:
            await serve(Pipe(sys.stdin.buffer, writer, records), context)
        finally:
            context.destroy(linger=0)

    # pyzmq needs a selector loop, which is not the default on Windows.
    with (
        contextlib.suppress(EOFError, BrokenPipeError),
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
    ):
        runner.run(main())


def die_with(parent: int) -> None:
    threading.Thread(target=_exit_when_orphaned, args=(parent,), daemon=True).start()


def _exit_when_orphaned(parent: int) -> None:
    """A child that waits on a socket or a solver would not notice the pipe closing."""
    while os.getppid() == parent:
        time.sleep(_WATCH_EVERY_S)
    os._exit(1)
