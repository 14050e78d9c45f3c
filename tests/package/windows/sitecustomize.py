"""With this folder on PYTHONPATH, feederflex meets these traits of Windows in every process.

Other libraries keep the real system, since they choose their own ways by `sys.platform`.
"""

import asyncio
import builtins
import locale
import os
import pathlib
import signal
import socket
import subprocess
import sys
import time
import types
import warnings
import zoneinfo

ABSENT_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
ABSENT_FROM_OS = """chown fork getegid geteuid getgid getloadavg getpgid getuid killpg mkfifo nice
O_NONBLOCK register_at_fork sched_getaffinity setpgid setsid sysconf uname wait WNOHANG"""
ABSENT_FROM_SIGNAL = """alarm pause pthread_sigmask setitimer SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL
SIGPIPE SIGQUIT SIGSTOP SIGUSR1 SIGUSR2"""
real_import, real_replace = builtins.__import__, pathlib.Path.replace
refused = set()


class Imitation:
    def __init__(self, module, absent="", **changed):
        vars(self).update(changed, _module=module, _absent=absent.split())

    def __getattr__(self, name):
        if name in self._absent:
            raise AttributeError(f"Windows has no {self._module.__name__}.{name}")
        return getattr(self._module, name)

    def __setattr__(self, name, value):
        setattr(self._module, name, value)


class Popen(subprocess.Popen):
    def __init__(self, words, *, preexec_fn=None, pass_fds=(), **options):
        assert (preexec_fn, pass_fds) == (None, ()), "Windows has neither"
        super().__init__(words, **options)

    terminate = subprocess.Popen.kill


def wait_for_single_object(process, _):
    while pathlib.Path(f"/proc/{process}/cwd").exists():
        time.sleep(0.05)


IMITATIONS = {
    "sys": Imitation(sys, platform="win32"),
    # The parent of a virtual environment's Python is a go-between.
    "os": Imitation(os, ABSENT_FROM_OS, name="nt", getppid=lambda: 0),
    "signal": Imitation(signal, ABSENT_FROM_SIGNAL),
    "socket": Imitation(socket, "AF_UNIX SO_REUSEPORT"),
    "subprocess": Imitation(subprocess, Popen=Popen),
    "_winapi": types.SimpleNamespace(
        SYNCHRONIZE=None,
        INFINITE=None,
        OpenProcess=lambda _access, _inherit, process: process,
        WaitForSingleObject=wait_for_single_object,
    ),
}


def import_as_windows(name, globals=None, *more, **named):
    if ((globals or {}).get("__package__") or "").startswith("feederflex"):
        if name in ABSENT_MODULES:
            raise ModuleNotFoundError(f"Windows has no {name}", name=name)
        if name in IMITATIONS:
            return IMITATIONS[name]
    return real_import(name, globals, *more, **named)


def replace_unless_read(draft, target):
    """Some reader has each file open, the first time that it is to be replaced."""
    if pathlib.Path(target).exists() and target not in refused:
        refused.add(target)
        raise PermissionError(13, "Access is denied", str(target))
    return real_replace(draft, target)


def refuse(*_):
    raise NotImplementedError("not with the event loops of Windows")


builtins.__import__ = import_as_windows
pathlib.Path.replace = replace_unless_read
asyncio.SelectorEventLoop.add_signal_handler = refuse
asyncio.DefaultEventLoopPolicy.new_event_loop = refuse  # the default cannot serve pyzmq
zoneinfo.reset_tzpath([])
# File names stay Unicode, but the default for their text is not UTF-8.
locale.setlocale(locale.LC_CTYPE, "C")
warnings.filterwarnings("error", category=EncodingWarning, module="feederflex")
