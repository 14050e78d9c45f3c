"""What every service's process does: log as JSON, hold its state folder, show its status, and stop.

A service proves that it runs by a lock, which the system frees however the process ends, and that
it works by rewriting its status from its event loop. So `status` needs no socket and no key.
"""

import asyncio
import contextlib
import json
import logging
import os
import signal
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from feederflex_physics.errors import InputError, RunError
from feederflex_protocols.sockets import ListenError
from feederflex_sims.busy_files import once_free
from feederflex_sims.field.config import Config, read_allowed, write_file
from feederflex_sims.launch.supervisor import _allow_many_files

STATE_FILE = "state.sqlite"
STATUS_FORMAT = 1
STALE_S = 30
_STATUS_EVERY_S = 0.1, 5.0  # once a step, within these bounds
_KEYS_EVERY_S = 0.25
_FIELDS = "time_s", "household", "detail"
_log = logging.getLogger(__name__)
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
    _allow_many_files()
    try:
        # pyzmq needs a selector loop, which is not the default on Windows.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            return runner.run(main())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    except ListenError as error:
        raise RunError(str(error)) from None
    except ExceptionGroup as group:
        raise _first_of(group) from None


def _first_of(error: BaseException) -> BaseException:
    """One task fails and the others are cancelled, so a group only hides the cause."""
    return _first_of(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


def run_until_stopped(work: Coroutine[Any, Any, object]) -> None:
    log_as_json()
    with contextlib.suppress(KeyboardInterrupt):
        run_loop(work)


@contextlib.contextmanager
def holding(config: Config, household: str = "") -> Iterator[None]:
    """The state folder, for one service at a time."""
    folder, about = config.state, {"household": household}
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / "lock", timeout=1)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{folder}: cannot be used as a state folder: {error}") from None
    with contextlib.closing(lock):
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise RunError(f"{folder}: another {config.role} is running on this folder") from None
        (folder / "status.json").unlink(missing_ok=True)
        _log.info(f"{config.role}.started", extra=about)
        try:
            yield
        except* sqlite3.Error as errors:
            raise RunError(f"{folder / STATE_FILE}: {_first_of(errors)}") from None
        finally:
            _log.info(f"{config.role}.stopped", extra=about)


async def publish_status(
    config: Config, status: Callable[[], Mapping[str, Any]], real_step_s: float
) -> None:
    least_s, most_s = _STATUS_EVERY_S
    while True:
        head = {"format": STATUS_FORMAT, "pid": os.getpid(), "written_s": time.time()}
        write_file(config.state / "status.json", json.dumps({**head, **status()}).encode())
        await asyncio.sleep(min(max(real_step_s, least_s), most_s))


def read_status(config: Config) -> dict[str, Any]:
    """`problem` is `None` if the service is healthy. The rest is what it last wrote."""
    try:
        last = dict(json.loads(once_free(Path.read_bytes, config.state / "status.json")))
        age_s = time.time() - last.pop("written_s")
    except PermissionError as error:
        raise InputError(f"{config.state}: {error.strerror}") from None
    except (OSError, ValueError, TypeError, KeyError):
        last, age_s = {}, None
    problem: str | None
    if not _is_held(config.state / "lock"):
        problem = "not running"
    elif age_s is None:
        problem = "starting"
    else:
        problem = f"stalled for {age_s:.0f} s" if age_s > STALE_S else None
    return {"role": config.role, "healthy": not problem, "problem": problem, "age_s": age_s, **last}


def _is_held(lock: Path) -> bool:
    try:
        probe = sqlite3.connect(f"{lock.resolve().as_uri()}?mode=ro", timeout=0, uri=True)
        with contextlib.closing(probe):
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


async def watch_allowed(path: Path, allow: Callable[[Mapping[str, str]], None]) -> None:
    """A list that cannot be read changes nothing, so a slip of the editor shuts nobody out."""
    seen: object = ()
    while True:
        if (stamp := _stamp(path)) != seen:
            seen = stamp
            try:
                allow(read_allowed(path))
            except InputError as error:
                _log.error("keys.unreadable", extra={"detail": str(error)})
        await asyncio.sleep(_KEYS_EVERY_S)


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_ino, facts.st_ctime_ns, facts.st_size
