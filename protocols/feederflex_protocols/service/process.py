"""What a process asks of its system: to end with its parent, and to open many files."""

import contextlib
import os
import sys
import threading
import time

_WATCH_EVERY_S = 0.5
_OPEN_FILES = 10_240  # the most that every version of macOS allows


def die_with(parent: int) -> None:
    """A child that waits on a socket or a solver would not notice its pipe closing."""

    def watch() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end_of(parent: int) -> None:
    if sys.platform == "win32":
        # There `getppid` never changes, and in a virtual environment it names a go-between.
        import _winapi

        with contextlib.suppress(OSError):  # it has ended already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_WATCH_EVERY_S)


def allow_many_files() -> None:
    """Each home takes pipes or sockets, and macOS starts with a limit of 256."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        if sys.platform != "win32":
            import resource

            now, most = resource.getrlimit(resource.RLIMIT_NOFILE)
            if 0 <= now < _OPEN_FILES:
                wanted = _OPEN_FILES if most == resource.RLIM_INFINITY else min(most, _OPEN_FILES)
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))
