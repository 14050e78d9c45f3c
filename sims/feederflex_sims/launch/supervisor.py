"""Starts a trial's child processes, and sees to it that none outlives the trial."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator

from feederflex_physics.errors import RunError
from feederflex_sims.launch.pipe import Pipe

_WATCH_EVERY_S = 0.2
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def child_environment() -> dict[str, str]:
    """A child finds modules where this process does. Run it with `-P`, so that it finds no more."""
    return os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def how_it_ended(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


class Supervisor:
    """When one child ends, a watcher ends the rest, which wakes a parent that waits on a pipe."""

    def __init__(self) -> None:
        self._children: list[tuple[str, subprocess.Popen[bytes]]] = []
        self._failure = ""
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def start(self, module: str, label: str, records: Iterable[type] = ()) -> Pipe:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=child_environment(),
            start_new_session=True,  # Ctrl-C must not reach a child that is still importing
        )
        self._children.append((label, child))
        assert child.stdout is not None
        assert child.stdin is not None
        return Pipe(child.stdout, child.stdin, records)

    @contextlib.contextmanager
    def naming_failures(self) -> Iterator[None]:
        """Turns a broken pipe into an error that says which child ended."""
        try:
            yield
        except (EOFError, OSError):
            self._watcher.join(timeout=25 * _WATCH_EVERY_S)
            if not self._failure:
                raise
            raise RunError(self._failure) from None

    def close(self) -> None:
        """Children in lockstep keep nothing, so they need no time to tidy up."""
        self._closing.set()
        self._kill_all()
        for _, child in self._children:
            child.wait()
            for stream in filter(None, (child.stdin, child.stdout)):
                with contextlib.suppress(OSError):
                    stream.close()

    def _watch(self) -> None:
        while not self._closing.wait(_WATCH_EVERY_S):
            for label, child in self._children:
                if (status := child.poll()) is not None:
                    self._failure = f"the process of {label} {how_it_ended(status)}"
                    self._kill_all()
                    return

    def _kill_all(self) -> None:
        for _, child in self._children:
            child.kill()
