import tomllib

import pytest

from feederflex_physics.errors import InputError
from feederflex_protocols.files.text import parse_toml
from feederflex_sims.scenario.reading import parse_assignment, read_document

DEEP = ".".join("a" * 40_000)


@pytest.mark.parametrize(
    "line",
    ["KEY = 1", "[KEY]", "[[KEY]]", "x = {KEY = 1}", 'x = ["#", """a"""", \'\\\', {KEY = 1}]'],
)
@pytest.mark.parametrize("part", ["a", ' "a.\\"" ', "'#'"])
def test_a_deep_key_is_refused_before_it_is_parsed(monkeypatch, line, part):
    monkeypatch.delattr(tomllib, "loads")
    text = 'note = """\n"""  # it\'s\n' + line.replace("KEY", ".".join([part] * 33))
    with pytest.raises(InputError, match=r"s\.toml, line 3: a key has more than 32 dotted parts"):
        parse_toml(text, "s.toml")


def test_dots_in_values_and_comments_are_no_keys():
    text = f'# {DEEP}\na = \'{DEEP}\'\nb = """\n"{DEEP}"""\n"{DEEP}" = {[1.5] * 99}'
    assert parse_toml(text, "s.toml") == tomllib.loads(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = " + "{b.c.d = " * 20 + "1" + "}" * 20, "too deeply"),
        ("a = " + "1" * 5000, "not valid"),
    ],
    ids=["tables", "digits"],
)
def test_other_excess_is_bad_input(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_toml(text, "s.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("KEY=1", "32 dotted parts"), ("pv={KEY=1}", "32 dotted parts"), ("#=1", "not a key")],
)
def test_a_deep_key_in_an_override_is_refused_in_a_short_line(text, cause):
    with pytest.raises(InputError, match=f"^.{{,80}}{cause}"):
        read_document("european-lv", dict([parse_assignment(text.replace("KEY", DEEP))]))
