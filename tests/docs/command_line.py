"""Holds the manual's `feederflex` commands against the real command line, without running them."""

import re
import shlex
from itertools import takewhile

from typer.main import get_command

from feederflex.cli import app

PROGRAM = get_command(app)
_CALL = re.compile(r"(?:^|[;&|(] *|sudo |-m )(?:\S*/)?feederflex +(?=[a-z-])")


def calls(line):
    """The arguments of each `feederflex` in a line of shell."""
    found = []
    for call in _CALL.finditer(line):
        words = shlex.shlex(line[call.end() :], posix=True, punctuation_chars=True)
        words.whitespace_split = True
        found.append(list(takewhile(lambda word: word.strip("();&|<>") or not word, words)))
    return found


def options(name):
    """Each option of a command, as the set of its spellings."""
    spellings = ({*each.opts, *each.secondary_opts} for each in PROGRAM.commands[name].params)
    return [each for each in spellings if min(each).startswith("--")]


def unknown_options(name, words):
    known = {"--help"}.union(*options(name))
    return [
        flag for flag in re.findall(r"(?<![\w-])--[\w-]+", " ".join(words)) if flag not in known
    ]


def parse(arguments):
    """The values of a command's parameters. It raises whatever the command line would print."""
    name, *words = arguments
    if name in ("--help", "--version"):
        return {}
    assert name in PROGRAM.commands, f"there is no command {name!r}"
    return {} if "--help" in words else PROGRAM.commands[name].make_context(name, words).params
