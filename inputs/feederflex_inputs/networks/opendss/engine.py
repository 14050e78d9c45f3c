"""OpenDSS at arm's length: in a process of its own, in an empty folder, for a bounded time."""

import json
import subprocess
import sys
import threading
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

from feederflex_physics.errors import InputError

TIME_LIMIT_S = 120


class Engine:
    """The process starts with the first question, and ends with `close` or with this object."""

    _vocabulary: ClassVar[dict[str, list[str]]] = {}

    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._process: subprocess.Popen[str] | None = None

    def vocabulary(self) -> Mapping[str, Sequence[str]]:
        if not self._vocabulary:
            self._vocabulary.update(self.ask("vocabulary"))
        return self._vocabulary

    def ask(self, method: str, *arguments: Any) -> Any:
        """Calls a method of `Host`."""
        process = self._process or self._start()
        assert process.stdin is not None
        assert process.stdout is not None
        timer, line = threading.Timer(TIME_LIMIT_S, process.kill), ""
        timer.start()
        try:
            with suppress(OSError):
                print(json.dumps([method, arguments]), file=process.stdin, flush=True)
                line = process.stdout.readline()
        finally:
            timer.cancel()
        if not line.endswith("\n"):
            cause = f"OpenDSS crashed on it, or took more than {TIME_LIMIT_S} s"
            raise InputError(f"{self._origin}: {cause}")
        answer = json.loads(line)
        if "error" in answer:
            raise InputError(f"{self._origin}: {answer['error']}")
        return answer["result"]

    def close(self) -> None:
        if self._process:
            self._finalize()

    def _start(self) -> subprocess.Popen[str]:
        # On Windows a process that was just ended may still hold its working folder.
        folder = TemporaryDirectory(prefix="feederflex-", ignore_cleanup_errors=True)
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).resolve().with_name("host.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=folder.name,
            encoding="utf-8",
        )
        self._finalize = weakref.finalize(self, _stop, self._process, folder)
        return self._process


def _stop(process: subprocess.Popen[str], folder: TemporaryDirectory[str]) -> None:
    process.kill()
    process.communicate()
    folder.cleanup()
