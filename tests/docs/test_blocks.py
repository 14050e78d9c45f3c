"""What can be checked of each page's code without running it. `pages.py` has the convention."""

import ast
import re
import tomllib

import pytest
from pydantic import ValidationError

from feederflex_agents.runtime.config import AgentConfig
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_protocols.modes import find_mode, load_class
from feederflex_sims.island.schema import IslandScenario
from feederflex_sims.plants.config import PlantConfig
from feederflex_sims.scenario.schema import Scenario
from tests.docs.command_line import PROGRAM, calls, parse, unknown_options
from tests.docs.follower import check_addresses
from tests.docs.pages import PAGES, blocks, inline

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def faults_as(kind, tables, folder):
    """A block may be a part of a file, so what is missing is no fault."""
    try:
        kind.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        faults = (e for e in error.errors() if e["type"] != "missing" and e["input"] != "...")
        return [f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in faults]
    return []


def toml_faults(text, folder):
    """Those of the kind of file that it fits best."""
    tables = tomllib.loads(text)
    if tables.keys() == {"project"}:
        return []
    kinds = Scenario, IslandScenario, AgentConfig, CoordinatorConfig, PlantConfig
    faults = min((faults_as(kind, tables, folder) for kind in kinds), key=len)
    # The schema leaves these two open until it has a feeder and a mode.
    for home in tables.get("homes", {}).values():
        faults += faults_as(Scenario, home, folder)
    for mode, table in tables.get("options", {}).items():
        faults += faults_as(load_class(find_mode(mode).options), table, folder)
    return faults


def check_blocks(page):
    for block in blocks(page):
        check_addresses(block)
        more = block.markers.get("run with", "")
        called = [words for command in block.commands for words in calls(command.text)]
        for words in called:
            try:
                parse(words)
            except Exception as error:  # noqa: BLE001 - typer does not export its errors' base
                pytest.fail(f"{block.place}: feederflex {' '.join(words)}: {error}")
        if more:
            assert any(not unknown_options(words[0], [more]) for words in called), block.place
        if block.language == "python":
            ast.parse(block.text, block.place)
        elif block.language == "toml":
            assert not toml_faults(block.text, page.parent), block.place
        elif not block.commands:
            unlabelled = re.search(r"^(\$ )?(feederflex|pip|make|docker) ", block.text, re.M)
            assert not unlabelled, f"{block.place}: label a block of commands `sh`"


def check_running_text(page):
    for span in inline(page, "code_inline"):
        name, *words = span.content.removeprefix("feederflex ").split() or [""]
        if span.content.startswith("feederflex ") and name.isalpha() and name.islower():
            assert name in PROGRAM.commands, f"{page.name}: {span.content}"
        if name in PROGRAM.commands:
            assert not unknown_options(name, words), f"{page.name}: {span.content}"


@every_page
def test_code_blocks_are_sound(page):
    check_blocks(page)


@every_page
def test_commands_in_running_text_exist(page):
    check_running_text(page)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<!-- not run: slow -->\n```sh\nfeederflex trial \\\n  --dais 2\n```", "--dais"),
        ("```sh\ncd x && feederflex trail\n```", "no command 'trail'"),
        ("```console\n$ feederflex plan day.csv\n```", "capacity.kwh"),
        ("<!-- not run -->\n```sh\nmake\n```", "with a reason"),
        ("<!-- not run: slow -->\n\nText.", "followed by a code block"),
        ("```\nfeederflex trial\n```", "label"),
        ("```sh\nfeederflex sweep --scheduler tcp://elsewhere:1\n```", "another host"),
        ("```toml\n[pv]\npeek_kw = 3\n```", "peek_kw"),
        ("```toml\n[homes.A.battery]\nsoc = 3\n```", "battery.soc"),
        ("```toml\n[options.negotiated]\nround = 3\n```", "round"),
        ("Run `feederflex trial --dais N`.", "--dais"),
    ],
)
def test_a_wrong_page_is_caught(tmp_path, text, cause):
    page = tmp_path / "page.md"
    page.write_text(text)
    with pytest.raises((AssertionError, pytest.fail.Exception), match=cause):  # noqa: PT012
        check_blocks(page)
        check_running_text(page)
