"""Starts child processes, and sees to it that none outlives its work."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from feederflex_physics.errors import RunError
from feederflex_protocols.service.process import allow_many_files
from feederflex_sims.launch.pipe import Pipe

# Each process has a core of its own. The last name is for Apple's Accelerate.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_WATCH_EVERY_S = 0.2
# A child's pipe may close this long before its status is known.
EXIT_S = 5


class Child(subprocess.Popen[bytes]):
    """Its first argument is this process's id, for `die_with`. Without `log`, it has a `pipe`.

    It finds modules exactly where this process does, so a user's mode reaches it, and a file in
    the working folder hides no other module.
    """

    def __init__(self, module: str, label: str, files: Iterable[Path], log: Path | None) -> None:
        self._label, self._log = label, log
        allow_many_files()
        places = os.pathsep.join(place or str(Path.cwd()) for place in sys.path)
        with log.open("wb") if log else contextlib.nullcontext() as output:
            super().__init__(
                [sys.executable, "-P", "-m", module, str(os.getpid()), *files],
                stdin=subprocess.DEVNULL if log else subprocess.PIPE,
                stdout=output or subprocess.PIPE,
                stderr=output,
                env=os.environ | ONE_THREAD | {"PYTHONPATH": places},
                # Ctrl-C must not reach a child. The first is for POSIX, the second for Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    def pipe(self) -> Pipe:
        assert self.stdout is not None
        assert self.stdin is not None
        return Pipe(self.stdout, self.stdin)

    def failure(self, wait_s: float = 0) -> str:
        """How it ended, or nothing if it still runs after `wait_s`."""
        try:
            status = self.wait(wait_s)
        except subprocess.TimeoutExpired:
            return ""
        if status < 0:
            return f"the process of {self._label} was killed by signal {-status}"
        text = self._log.read_text("utf-8", "replace").strip() if self._log and status else ""
        cause = ": " + text.splitlines()[-1] if text else ""
        return f"the process of {self._label} ended with status {status}{cause}"

    def end(self) -> None:
        self.kill()
        self.wait()
        for stream in filter(None, (self.stdin, self.stdout)):
            with contextlib.suppress(OSError):
                stream.close()


class Supervisor:
    """On `close`, each child has `patience_s` to tidy up. Any thread may start one until then."""

    def __init__(self, patience_s: float = 0) -> None:
        self._children: list[Child] = []
        self._patience_s, self._failure = patience_s, ""
        self._closing, self._starting = threading.Event(), threading.Lock()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def start(self, module: str, label: str, *files: Path, log: Path | None = None) -> Child:
        with self._starting:
            if self._closing.is_set():
                raise RunError("the work has ended")
            self._children.append(child := Child(module, label, files, log))
            return child

    def kill(self, child: Child) -> None:
        """On purpose, so it is no failure."""
        child.end()
        self._children = [each for each in self._children if each is not child]

    def require_alive(self) -> None:
        if failure := self._first_failure():
            raise RunError(failure)

    @contextlib.contextmanager
    def naming_failures(self) -> Iterator[None]:
        """Turns a broken pipe into an error that says which child ended.

        From its first use on, when one child ends so do the rest, which wakes a waiting parent.
        """
        if self._watcher.ident is None:
            self._watcher.start()
        try:
            yield
        except EOFError:
            self._watcher.join(EXIT_S)
            if not self._failure:
                raise
            raise RunError(self._failure) from None

    def close(self) -> None:
        with self._starting:
            self._closing.set()
        with contextlib.ExitStack() as stack:
            for child in self._children:
                stack.callback(child.end)
                (child.terminate if self._patience_s else child.kill)()
            for child in self._children:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(self._patience_s)

    def _first_failure(self) -> str:
        return next(filter(None, (child.failure() for child in self._children)), "")

    def _watch(self) -> None:
        while not self._failure:
            if self._closing.wait(_WATCH_EVERY_S):
                return
            self._failure = self._first_failure()
        for child in self._children:
            child.kill()


def label_of(names: Sequence[str]) -> str:
    """For a child that runs these homes, or with none the coordinator."""
    return " to ".join(dict.fromkeys([*names[:1], *names[-1:]])) or "the coordinator"
