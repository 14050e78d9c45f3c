"""A service's state folder: the lock on it, and the status in it.

A service proves that it runs by a lock, which the system frees however the process ends, and that
it works by rewriting its status from its event loop. So `status` needs no socket and no key.
"""

import asyncio
import contextlib
import json
import logging
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError, RunError
from feederflex_protocols.files.busy import once_free
from feederflex_protocols.files.ownership import head_of, require_ours
from feederflex_protocols.files.private import write_file
from feederflex_protocols.service.config import ServiceConfig
from feederflex_protocols.service.running import first_of

STATE_FILE, OPT_OUT_FILE = "state.sqlite", "opted-out"
STATUS_FORMAT = 1
STALE_S = 30
_STATUS_EVERY_S = 0.1, 5.0  # once a step, within these bounds
_SPARE_BYTES = 2000
_LOCKS: dict[Path, sqlite3.Connection] = {}
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def holding(config: ServiceConfig, household: str = "") -> Iterator[None]:
    """The state folder, for one service at a time."""
    folder, about = config.state, {"household": household}
    require_ours(folder / "status.json", _is_status)
    try:
        _LOCKS[folder] = _lock(config)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{folder}: cannot be used as a state folder: {error}") from None
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: _LOCKS.pop(folder).close())
        with contextlib.suppress(OSError):
            (folder / "status.json").unlink()
        _log.info(f"{config.role}.started", extra=about)
        try:
            yield
        except* sqlite3.Error as errors:
            raise RunError(f"{folder / STATE_FILE}: {first_of(errors)}") from None
        finally:
            _log.info(f"{config.role}.stopped", extra=about)


def _lock(config: ServiceConfig) -> sqlite3.Connection:
    config.state.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = sqlite3.connect(config.state / "lock", timeout=1)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise RunError(f"{config.state}: another {config.role} is running on this folder") from None
    return lock


def _is_status(path: Path) -> bool:
    """A power cut may leave it empty or full of zeros, and that must not keep a service down."""
    head = head_of(path)
    return b'"written_s"' in head or not head.strip(b"\0")


async def publish_status(
    config: ServiceConfig, status: Callable[[], Mapping[str, Any]], real_step_s: float
) -> None:
    least_s, most_s = _STATUS_EVERY_S
    while True:
        head = {"format": STATUS_FORMAT, "pid": os.getpid(), "written_s": time.time()}
        with contextlib.suppress(OSError, sqlite3.Error):  # it then goes stale, which shows
            if config.state in _LOCKS and not (config.state / "lock").exists():
                deleted, _LOCKS[config.state] = _LOCKS[config.state], _lock(config)
                deleted.close()
            _write_status(config.state / "status.json", json.dumps({**head, **status()}).encode())
        await asyncio.sleep(min(max(real_step_s, least_s), most_s))


def _write_status(path: Path, content: bytes) -> None:
    """On a full disk it is written over the last one, which has left room for that."""
    try:
        write_file(path, content + b" " * _SPARE_BYTES, durable=False)
    except OSError:
        with path.open("r+b") as file:
            file.write(content.ljust(path.stat().st_size))


def read_status(config: ServiceConfig) -> dict[str, Any]:
    """`problem` is `None` if the service is healthy. The rest is what it last wrote.

    One that is `alive` may yet be unhealthy, but then a restart would not help it.
    """
    try:
        last = dict(json.loads(once_free(Path.read_bytes, config.state / "status.json")))
        age_s = time.time() - last.pop("written_s")
    except PermissionError as error:
        raise InputError(f"{config.state}: {error.strerror}") from None
    except (OSError, ValueError, TypeError, KeyError):
        last, age_s = {}, None
    problem: str | None
    alive = False
    if not _is_held(config.state / "lock"):
        problem = "not running"
    elif age_s is None:
        problem = "starting"
    elif age_s > STALE_S:
        problem = f"stalled for {age_s:.0f} s"
    else:
        alive = True
        problem = next((each["text"] for each in last.get("alarms", ()) if each["critical"]), None)
    verdict = {"healthy": not problem, "alive": alive, "problem": problem, "age_s": age_s}
    return {"role": config.role, **verdict, **last}


def _is_held(lock: Path) -> bool:
    try:
        probe = sqlite3.connect(f"{lock.resolve().as_uri()}?mode=ro", timeout=0, uri=True)
        with contextlib.closing(probe):
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
