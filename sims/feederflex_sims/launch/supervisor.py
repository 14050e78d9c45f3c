"""Starts child processes, and sees to it that none outlives its work."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from feederflex_physics.errors import RunError
from feederflex_protocols.service.process import allow_many_files
from feederflex_sims.launch.pipe import Pipe

# Each process has a core of its own. The last name is for Apple's Accelerate.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_WATCH_EVERY_S = 0.2


def start_module(
    module: str, *arguments: str | Path, log: IO[bytes] | None = None
) -> subprocess.Popen[bytes]:
    """Its first argument is this process's id, for `die_with`. Without `log`, it gets pipes.

    It finds modules exactly where this process does, so a user's mode reaches it, and a file in
    the working folder hides no other module.
    """
    allow_many_files()
    places = os.pathsep.join(place or str(Path.cwd()) for place in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, str(os.getpid()), *arguments],
        stdin=subprocess.DEVNULL if log else subprocess.PIPE,
        stdout=log or subprocess.PIPE,
        stderr=log,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": places},
        # Ctrl-C must not reach a child. The first is for POSIX, and the second for Windows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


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

    def start(self, module: str, label: str) -> Pipe:
        child = start_module(module)
        self._children.append((label, child))
        assert child.stdout is not None
        assert child.stdin is not None
        return Pipe(child.stdout, child.stdin)

    @contextlib.contextmanager
    def naming_failures(self) -> Iterator[None]:
        """Turns a broken pipe into an error that says which child ended."""
        try:
            yield
        except EOFError:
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
