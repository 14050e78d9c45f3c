"""The release and today's code, each in processes of its own."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

COMMIT = "8188db04c63f1e5a48e697d744b9f411a3dcfebd"
HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parents[1]
# Only so that a hang ends.
PATIENCE_S = 300
# These run beside other commands, so each has a process of its own.
_APART = "agent", "coordinator", "status"


def write_metadata(folder, name, version, entry_points=""):
    """As if the package were installed there."""
    info = folder / f"{name}-{version}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    (info / "entry_points.txt").write_text(entry_points)


class Worker:
    """A process that runs `worker.py`."""

    def __init__(self, environment, log):
        self._log, self._reader = log, ThreadPoolExecutor(1)
        with log.open("ab") as errors:
            self.process = subprocess.Popen(
                [sys.executable, "-P", HERE / "worker.py"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                cwd=log.parent,
                env=environment,
                encoding="utf-8",
            )

    def send(self, *request):
        self._logged = self._log.stat().st_size
        print(json.dumps(request, default=str), file=self.process.stdin, flush=True)
        self.reply = self._reader.submit(self.process.stdout.readline)

    def errors(self):
        """Standard error since the last request."""
        return self._log.read_bytes()[self._logged :].decode(errors="replace")[-4000:]

    def receive(self):
        try:
            line = self.reply.result(PATIENCE_S)
        except TimeoutError:
            self.close()
            line = ""
        assert line, f"{self._log.stem} hung or died:\n{self.errors()}"
        reply = json.loads(line)
        assert "error" not in reply, f"{self._log.stem}: {reply['error']}\n{self.errors()}"
        return reply["result"]

    def output(self):
        """Of a command, which must have succeeded."""
        status, output = self.receive()
        assert status == 0, f"{self._log.stem}: exit status {status}\n{output}\n{self.errors()}"
        return output

    def close(self):
        self.process.kill()
        self.process.wait()
        self._reader.shutdown()
        self.process.stdout.close()
        with suppress(BrokenPipeError):
            self.process.stdin.close()


class Version:
    """The feederflex in `tree`. `folder` holds its cache and logs, and the mode `probe`."""

    def __init__(self, name, tree, folder):
        self.name, self.tree, self._folder, self._workers = name, tree, folder, {}
        modes = "[feederflex.modes]\nprobe = probe_mode\n"
        write_metadata(folder, "probe_mode", "1", modes)
        packages = sorted({each.parents[1] for each in tree.glob("*/feederflex_*/__init__.py")})
        self.environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, [HERE / "site", folder, tree, *packages])),
            "FEEDERFLEX_TEST_TREE": str(tree),
            "FEEDERFLEX_CACHE": str(folder / "cache"),
            "OPENBLAS_NUM_THREADS": "1",
        }

    def _worker(self, role="main"):
        if role not in self._workers or self._workers[role].process.poll() is not None:
            self._workers[role] = Worker(self.environment, self._folder / f"{self.name}-{role}.log")
        return self._workers[role]

    def _start(self, words):
        worker = self._worker(words[0] if words[0] in _APART and "--help" not in words else "main")
        worker.send("command", *map(str, words))
        return worker

    def ask(self, *request):
        """The result of a function of `worker.py`."""
        worker = self._worker()
        worker.send(*request)
        return worker.receive()

    def call(self, function, /, *arguments, **keywords):
        """The result of a function of `feederflex`."""
        return self.ask("call", function, arguments, keywords)

    def command(self, *words):
        return self._start(words).output()

    def json(self, *words):
        return json.loads(self.command(*words, "--json"))

    def status(self, config):
        """Its exit status is 1 for a service that is not well, so that is not checked."""
        worker = self._start(("status", config, "--json"))
        _, output = worker.receive()
        assert output, worker.errors()
        return json.loads(output)

    @contextmanager
    def running(self, *words):
        """A service, until SIGTERM. Afterwards, the worker's `printed` is its standard output."""
        worker = self._start(words)
        try:
            yield worker
        except BaseException as error:
            error.add_note(f"{self.name} {words[0]}:\n{worker.errors()}")
            worker.close()
            raise
        worker.process.terminate()
        worker.printed = worker.output()

    def python(self, *words, cwd):
        """A new interpreter."""
        return subprocess.run(
            [sys.executable, *words],
            cwd=cwd,
            env=self.environment,
            capture_output=True,
            encoding="utf-8",
            timeout=2 * PATIENCE_S,
        )

    def close(self):
        while self._workers:
            self._workers.popitem()[1].close()


def side_by_side(work, *versions):
    """`work(version)` for each, all at once."""
    with ThreadPoolExecutor(len(versions)) as pool:
        return list(pool.map(work, versions))


def lost(released, now, values=False, path=""):
    """The places in a released JSON document that today's lacks, or fills with another type.

    With `values`, they must be equal too. Without, a list stands for its first entry.
    """
    if isinstance(released, dict) and isinstance(now, dict):
        # Which events occur is a result, and not a part of the format.
        keys = [key for key in released if not (path + key).count("events.")]
        return [path + key for key in keys if key not in now] + [
            place
            for key in keys
            if key in now
            for place in lost(released[key], now[key], values, f"{path}{key}.")
        ]
    if isinstance(released, list) and isinstance(now, list):
        if len(released) == len(now) if values else now or not released:
            pairs = list(zip(released, now, strict=False))[: None if values else 1]
            return [place for pair in pairs for place in lost(*pair, values, f"{path}0.")]
    elif released == now if values else None in (released, now) or _kind(released) is _kind(now):
        return []
    return [f"{path[:-1]}: {released!r:.60} is now {now!r:.60}"]


def _kind(value):
    return float if type(value) is int else type(value)
