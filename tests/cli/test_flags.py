"""The command line and the API say the same."""

import inspect
import re

import pytest
from typer.testing import CliRunner

import feederflex
from feederflex.cli import app
from feederflex_inputs.series.options import ReadOptions
from feederflex_studies.sizing.settings import SizingOptions
from tests.docs.command_line import PROGRAM

ONLY_TYPED = {"alive", "as_json", "beside", "check", "dashboard_at"}
ONLY_PYTHON = {"progress", "more"}
OPEN_KEYWORDS = {"reading": ReadOptions, "options": SizingOptions}


@pytest.mark.parametrize("name", PROGRAM.commands)
def test_a_command_and_its_function_take_the_same_keywords(name):
    keywords = set(inspect.signature(getattr(feederflex, name)).parameters) - ONLY_PYTHON
    for each in keywords & OPEN_KEYWORDS.keys():
        keywords = keywords - {each} | OPEN_KEYWORDS[each].model_fields.keys()
    assert {each.name for each in PROGRAM.commands[name].params} - ONLY_TYPED == keywords


def test_the_defaults_in_the_help_of_size_are_true():
    shown = {
        each.name: found[1]
        for each in PROGRAM.commands["size"].params
        if (found := re.search(r"\[default: (.*)]", each.help))
    }
    assert len(shown) > 5
    assert shown == {name: str(getattr(SizingOptions(), name)).removesuffix(".0") for name in shown}


def test_the_list_of_commands_cuts_no_sentence_short():
    listing = CliRunner().invoke(app, ["--help"]).output.partition("Commands:")[2]
    assert len(listing.strip().splitlines()) == len(PROGRAM.commands)
    assert "..." not in listing
