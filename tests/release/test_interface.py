"""The release's functions, commands and flags all remain."""

import re
from pathlib import Path

import pytest

from tests.release.versions import CHECKOUT, lost, side_by_side

POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL"


def test_each_side_imports_its_own_code(release, today):
    (old_file, old_version), (new_file, _) = side_by_side(lambda v: v.ask("origin"), release, today)
    assert Path(old_file) == release.tree / "feederflex/__init__.py"
    assert Path(new_file) == CHECKOUT / "feederflex/__init__.py"
    assert old_version == "0.1.0"


def test_a_child_of_the_release_cannot_borrow_from_the_checkout(release, tmp_path):
    borrow = f"import sys; sys.path.insert(0, {str(CHECKOUT)!r}); import feederflex"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {borrow!r}])"
    done = release.python("-c", parent, cwd=tmp_path)
    assert f"feederflex is not in {release.tree}" in done.stderr


def test_the_comparison_of_documents_finds_what_is_lost():
    released = {"a": 1, "b": [{"c": "x"}], "events": {"rare": 1}}
    assert not lost(released, {"a": 2.5, "b": [{"c": "y", "d": 0}], "events": {}, "e": 0})
    assert lost(released, {"a": 1, "b": [{}]}) == ["events", "b.0.c"]
    assert lost(released, released | {"a": "1"}) == ["a: 1 is now '1'"]
    assert lost(released, released | {"a": 2}, values=True) == ["a: 1 is now 2"]


def broken_calls(released, now):
    """Why a call that the `released` parameters took could fail, or mean something else."""
    by_name = {each["name"]: each for each in now}
    for place, old in enumerate(released):
        name, kind = old["name"], old["kind"]
        if kind.startswith("VAR_"):
            if all(each["kind"] != kind for each in now):
                yield f"*{name} is gone"
        elif (new := by_name.pop(name, None)) is None:
            yield f"{name} is gone"
        elif new["kind"] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new['kind']}"
        elif old["default"] not in (None, new["default"]):
            yield f"the default of {name} was {old['default']}, and is {new['default']}"
        if kind in POSITIONAL and [each["name"] for each in now[place : place + 1]] != [name]:
            yield f"{name} has moved"
    for name, new in by_name.items():
        if new["default"] is None and not new["kind"].startswith("VAR_"):
            yield f"{name} is new, and has no default"


@pytest.mark.parametrize("module", ["feederflex", "feederflex.extend"])
def test_public_names_take_the_calls_that_they_took(release, today, module):
    released, now = side_by_side(lambda v: v.ask("exports", module), release, today)
    assert not released.keys() - now.keys()
    for name, old in released.items():
        if "bases" in old:
            assert set(old["bases"]) <= set(now[name]["bases"]), name
        else:
            assert not list(broken_calls(old["parameters"], now[name]["parameters"])), name


def flags_in(text):
    """Each spelling of each option in a help text, followed by a word for each of its values."""
    words = []
    for usage in re.findall(r"^  (--\S+(?: \S+)*)", text.partition("Options:")[2], re.MULTILINE):
        values = [word for word in usage.split() if word != "/" and not word.startswith("--")]
        for flag in re.findall(r"--[\w-]+", usage):
            words += [flag, *["1"] * len(values)]
    return words


def test_commands_take_their_flags(release, today):
    """They are given, and not looked up in today's help, which need not list an older spelling."""
    listed = release.command("--help").partition("Commands:")[2]
    commands = re.findall(r"^  (\w+)", listed, re.MULTILINE)
    assert len(commands) == 18
    for command in commands:
        flags = flags_in(release.command(command, "--help"))
        assert len(flags) > 1
        assert f"feederflex {command}" in today.command(command, *flags)
    assert today.command("--version").strip() == today.ask("origin")[1]
    assert today.ask("command", "trial", "--no-such-flag", "--help")[0] == 2
