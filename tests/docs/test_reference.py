"""Whatever a user can type or read in a result is named in the manual."""

import re
from functools import cache
from typing import get_args

import pytest
from pydantic import BaseModel

import feederflex
import feederflex.extend
from feederflex_agents.drivers.base import DeviceTable
from feederflex_agents.drivers.registry import DEVICES
from feederflex_agents.runtime.config import AgentConfig
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_protocols.modes import MODES, load_class
from feederflex_sims.island.schema import IslandScenario
from feederflex_sims.plants.config import PlantConfig
from feederflex_sims.scenario.reading import bundled_names
from feederflex_sims.scenario.schema import Scenario, SeriesTable
from tests.docs.command_line import PROGRAM, options
from tests.docs.pages import PAGES, ROOT, blocks, inline
from tests.sims.runs import run

BUILT_IN = {name: mode for name, mode in MODES.items() if mode.policy.startswith("feederflex_")}


@cache
def words(page):
    """All that a page sets as code."""
    code = [each.content for each in inline(page, "code_inline")]
    return set(re.findall(r"[\w-]+", " ".join([*code, *(block.text for block in blocks(page))])))


def on_page(name):
    return words(ROOT / "docs" / f"{name}.md")


def together(*names):
    """Whether some page has them all."""
    return any(set(names) <= words(page) for page in PAGES)


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for each in get_args(annotation) for table in tables_in(each)]


def keys(table, path=()):
    for name, field in table.model_fields.items():
        yield (*path, name)
        kinds = [DEVICES[kind] for kind in DEVICES.built_in if field.annotation is DeviceTable]
        for inner in kinds or tables_in(field.annotation):
            yield from keys(inner, (*path, name))


@pytest.mark.parametrize(
    "file", [Scenario, IslandScenario, AgentConfig, CoordinatorConfig, PlantConfig]
)
def test_every_key_is_on_a_page_with_its_table(file):
    """The keys for a file of time series are the same in every table, and stand once."""
    shared = SeriesTable.model_fields.keys() & on_page("scenarios")
    missing = [key for key in keys(file) if not together(key[0], key[-1])]
    assert [key for key in missing if len(key) == 1 or key[-1] not in shared] == []


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_mode_is_there_with_its_options(name):
    assert name in on_page("modes")
    if table := MODES[name].options:
        assert [key for key in keys(load_class(table)) if not together(name, *key)] == []


def test_every_bundled_scenario_is_there():
    assert set(bundled_names()) - on_page("scenarios") == set()


@pytest.mark.parametrize("name", PROGRAM.commands)
def test_every_command_is_there_with_its_options(name):
    assert name in on_page("commands")
    missing = [flags for flags in options(name) if not any(together(name, f) for f in flags)]
    assert missing == []


def test_every_public_name_is_there():
    assert set(feederflex.__all__) - on_page("python-api") == set()
    assert set(feederflex.extend.__all__) - on_page("own-mode") == set()


@pytest.mark.parametrize(
    ("scenario", "pages"),
    [("european-lv", ["run-folder"]), ("ieee13-microgrid", ["run-folder", "microgrid"])],
)
def test_every_file_column_and_figure_of_a_run_is_there(tmp_path, scenario, pages):
    result = run(tmp_path, {"time.days": 0.01}, scenario)
    names = {name for part in vars(result).values() for name in part}
    names |= {file.stem for file in tmp_path.iterdir()}
    assert names - set().union(*map(on_page, pages)) == set()
