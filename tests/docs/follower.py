"""Follows a page as a reader would, by the convention in `pages.py`."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest

import feederflex
from tests.conftest import require
from tests.docs.command_line import calls, parse, unknown_options
from tests.docs.pages import PAGES, ROOT, blocks

TIMEOUT_S = 900
SERVICES = ("coordinator", "agent", "plant")
DEFAULT_PORTS = (7700, 7701, 7780)
# About half of the work.
STUDY_PAGES = ("README", "study", "central", "sizing", "flattening", "microgrid")


def has_background(page):
    return any(each.background for block in blocks(page) if block.runs for each in block.commands)


def check_addresses(block):
    runs = block.runs and block.language in ("sh", "console", "python")
    if runs or "save as" in block.markers:
        found = set(re.findall(r"\b\d+\.\d+\.\d+\.\d+\b|(?<=://)[a-z][\w.-]*", block.text))
        assert found <= {"127.0.0.1", "localhost"}, f"{block.place}: mark another host `not run`"


def each_page(keep):
    """Parametrises a test by those pages that `keep` accepts, and that have something to run."""
    pages = [
        page
        for page in PAGES
        if re.search(r"```(sh|console|python)", page.read_text("utf-8")) and keep(page)
    ]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def follow(page, scratch):
    found = blocks(page)
    for block in found:
        check_addresses(block)
    if has_background(page):
        _require_free_ports(page)
    with Terminal(scratch) as terminal:
        for block in found:
            terminal.take(block)
        terminal.finish()


def _require_free_ports(page):
    """Or the page's agents would reach a service that is not the page's own."""
    named = re.findall(r"(?:127\.0\.0\.1:|--sunspec )(\d+)", page.read_text("utf-8"))
    for port in {*DEFAULT_PORTS, *map(int, named)}:
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            require(False, f"port {port} is in use")


class Terminal:
    """A shell in a new folder, in which `feederflex` and `python` are those under test."""

    def __init__(self, scratch):
        require(shutil.which("bash"), "the manual's commands need bash")
        self._scratch, self._script = scratch, ""
        self._started, self._background, self._starting = [], [], []
        self.folder = scratch / "folder"
        shutil.copytree(ROOT / "examples", self.folder / "examples")
        (scratch / "bin").mkdir()
        for name, words in {"feederflex": "-m feederflex", "python": "", "python3": ""}.items():
            program = scratch / "bin" / name
            program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {words} "$@"\n')
            program.chmod(0o755)
        self._environment = os.environ | {"PATH": f"{scratch / 'bin'}:{os.environ['PATH']}"}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()

    def take(self, block):
        if name := block.markers.get("save as"):
            (self.folder / name).write_text(block.text, "utf-8")
        elif block.runs and block.language == "python":
            self._script += block.text
        elif block.runs:
            for command in block.commands:
                self._run_script()
                text = _with_options(command.text, block.markers.get("run with", ""))
                if command.background:
                    process = self._start(f"exec {text}")
                    self._background.append(process)
                    self._starting.append((process, calls(text)))
                else:
                    self.run(text, command.shown)

    def run(self, text, shown=()):
        """Returns what the command printed."""
        self._wait_until_started()
        process = self._start(text, keep_state=True)
        process.wait(TIMEOUT_S)
        printed = process.log.read_text("utf-8")
        status = 2 if any(line.startswith("error:") for line in shown) else 0
        assert process.returncode == status, f"$ {text}\n{printed}"
        for line in (line for line in shown if line.strip() != "..."):
            assert " ".join(line.split()) in " ".join(printed.split()), f"$ {text}\n{printed}"
        return printed

    def finish(self):
        self._run_script()
        self._wait_until_started()
        for process in self._background:
            process.terminate()
        for process in self._background:
            process.wait(TIMEOUT_S)
            printed = process.log.read_text("utf-8")
            stopped = process.returncode == -signal.SIGTERM or "error: interrupted" in printed
            assert process.returncode == 0 or stopped, f"{process.args[-1]}\n{printed}"

    def _start(self, text, keep_state=False):
        state = self._scratch / "state.sh"
        state.touch()
        name = shlex.quote(str(state))
        keep = f"\n{{ export -p; printf 'cd %q\\n' \"$PWD\"; }} > {name}" if keep_state else ""
        log = self._scratch / f"{len(self._started)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                ["bash", "-o", "pipefail", "-c", f". {name}\n{text} || exit{keep}"],
                cwd=self.folder,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        process.log = log
        self._started.append(process)
        return process

    def _run_script(self):
        if script := self._script:
            self._script = ""
            (self.folder / "page.py").write_text(script, "utf-8")
            self.run(f"python {shlex.quote(str(self.folder / 'page.py'))}")

    def _wait_until_started(self):
        deadline_s = time.monotonic() + 120
        while self._starting:
            process, called = self._starting.pop()
            while process.poll() is None and not self._is_up(process, called):
                assert time.monotonic() < deadline_s, process.log.read_text("utf-8")
                time.sleep(0.2)
            assert not process.poll(), f"{process.args[-1]}\n{process.log.read_text('utf-8')}"

    def _is_up(self, process, called):
        if not called or called[0][0] not in SERVICES:
            return process.log.stat().st_size > 0
        config = parse(called[0])["config"]
        pattern = config[0] if isinstance(config, list | tuple) else config
        found = list(self.folder.glob(str(pattern)))
        assert found, f"{pattern}: give a service's path from the folder in which the page began"
        return all(feederflex.status(path)["healthy"] for path in found)


def _with_options(text, more):
    called = calls(text)
    takes_them = more and called and not unknown_options(called[0][0], [more])
    return f"{text} {more}" if takes_them else text
