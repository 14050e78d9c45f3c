"""What every service's process does: log as JSON, run an event loop, and stop when told."""

import asyncio
import contextlib
import json
import logging
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any, TypeVar

from feederflex_physics.errors import RunError
from feederflex_protocols.links.sockets import ListenError
from feederflex_protocols.service.process import allow_many_files

_FIELDS = "time_s", "household", "detail"
T = TypeVar("T")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        at = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"at": at, "level": record.levelname.lower(), "event": record.getMessage()}
        line |= {name: value for name in _FIELDS if (value := getattr(record, name, None))}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


def log_as_json() -> None:
    """To standard error, unless the program has set up logging for itself."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.INFO, handlers=[handler])


def run_loop(work: Coroutine[Any, Any, T]) -> T:
    """SIGTERM and Ctrl-C cancel the work. Once it has tidied up, `KeyboardInterrupt` is raised."""

    async def main() -> T:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)

        def stop(*_: object) -> None:
            loop.call_soon_threadsafe(lambda: task.cancelling() or task.cancel())

        in_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
        handlers = {number: signal.signal(number, stop) for number in numbers}
        try:
            return await task
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    # A server at its limit of files accepts no more homes, and ZeroMQ does not say so.
    allow_many_files()
    try:
        # pyzmq needs a selector loop, which is not the default on Windows.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            return runner.run(main())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    except ListenError as error:
        raise RunError(str(error)) from None
    except ExceptionGroup as group:
        raise first_of(group) from None


def first_of(error: BaseException) -> BaseException:
    """One task fails and the others are cancelled, so a group only hides the cause."""
    return first_of(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


def run_until_stopped(work: Coroutine[Any, Any, object]) -> None:
    log_as_json()
    with contextlib.suppress(KeyboardInterrupt):
        run_loop(work)


def in_thread(job: Callable[[], T]) -> asyncio.Future[T]:
    """Unlike an executor's thread, this one does not hold up the end of the process."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(job())
        except Exception as error:  # noqa: BLE001 - the caller reports it
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return asyncio.wrap_future(outcome)
