"""Runs the command line as a user would."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "feederflex"]


def cli(*arguments, cwd=None):
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, cwd=cwd, timeout=280, check=False)


def cli_json(*arguments, cwd=None):
    done = cli(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
