"""Clean virtual environments, and commands run in them as a user would."""

import json
import os
import subprocess
import sys
import venv
from contextlib import contextmanager

from tests.package.requirements import ROOT

TIMEOUT_S = 900
PINNED = "--constraint", ROOT / "constraints.txt"


def run(*words, cwd=None, env=None, status=0):
    done = subprocess.run(
        words, cwd=cwd, env=env, capture_output=True, text=True, timeout=TIMEOUT_S, check=False
    )
    assert done.returncode == status, f"{words}\n{done.stdout}\n{done.stderr}"
    return done


class Environment:
    """It holds only what is installed into it, not even pip, and nothing leads to the checkout."""

    def __init__(self, folder):
        self.folder, self._bin = folder / "venv", folder / "venv/bin"
        venv.create(self.folder, symlinks=True)
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}
        self.variables |= {"FEEDERFLEX_CACHE": str(folder / "cache")}

    def install(self, *words, pins=PINNED):
        pip = sys.executable, "-m", "pip", "--python", self._bin / "python"
        # With the checkout on its path, pip could take feederflex for installed.
        variables = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        run(*pip, "install", "--no-compile", *pins, *words, cwd=self._bin, env=variables)

    def run(self, program, *words, cwd=None, status=0):
        words = self._bin / program, *map(str, words)
        return run(*words, cwd=cwd or self._bin, env=self.variables, status=status)

    def json(self, program, *words, cwd=None):
        return json.loads(self.run(program, *words, "--json", cwd=cwd).stdout)

    @contextmanager
    def service(self, *words):
        words = self._bin / "feederflex", *words
        with subprocess.Popen(words, cwd=self._bin, env=self.variables) as process:
            try:
                yield process
            finally:
                process.kill()
