import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass

import pytest

import feederflex
from feederflex_inputs import cache
from feederflex_sims.scenario.setup import load_setup
from tests.sims.street import figures, write_street

SECOND_RUN = """
import json, sys
import feederflex, feederflex_inputs.cache
feederflex_inputs.cache.reduce_circuit = None
print(json.dumps([feederflex.trial(days=0.01, out=sys.argv[1]), "pandapower" in sys.modules]))
"""


@dataclass
class Answer:
    text: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FEEDERFLEX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def reductions(monkeypatch):
    made, real = [], cache.reduce_circuit
    monkeypatch.setattr(cache, "reduce_circuit", lambda *given: made.append(1) or real(*given))
    return made


def answer(question, text):
    return cache.cached(Answer, question, lambda: Answer(text)).text


def test_a_second_run_neither_reduces_the_network_nor_imports_pandapower(tmp_path):
    first = feederflex.trial(days=0.01)
    printed = subprocess.check_output([sys.executable, "-c", SECOND_RUN, tmp_path / "run"])
    second, imported_pandapower = json.loads(printed)
    assert (figures(second), imported_pandapower) == (figures(first), False)


def test_the_key_is_the_content_and_not_the_path_or_the_time(tmp_path, reductions):
    scenario, feeder = write_street(tmp_path / "a"), tmp_path / "a/feeders/street.json"
    before = load_setup(scenario).feeder.network
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    load_setup(tmp_path / "b/scenarios/street.toml", {"seed": 5, "pv.peak_kw": 3})
    assert len(reductions) == 1

    stat = feeder.stat()
    feeder.write_text(feeder.read_text().replace("0.6,", "0.9,"))
    os.utime(feeder, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    after = load_setup(scenario).feeder.network
    assert (after.voltage_pu.diagonal().real < before.voltage_pu.diagonal().real).all()
    load_setup(scenario, {"feeder.source_pu": 1.0})
    load_setup(
        scenario, {"battery.three_phase": not load_setup(scenario).scenario.battery.three_phase}
    )
    assert len(reductions) == 4


def test_other_code_does_not_take_this_codes_answers(monkeypatch):
    assert answer(1, "old") == answer(1, "unused") == "old"
    monkeypatch.setattr(cache, "_CODE", b"another release")
    assert answer(1, "new") == "new"


@pytest.mark.parametrize(
    "harm",
    [
        lambda entry, _: shutil.rmtree(entry.parent),
        lambda entry, _: entry.write_bytes(b""),
        lambda entry, _: entry.write_bytes(entry.read_bytes()[:-1]),
        lambda entry, _: entry.write_bytes(entry.read_bytes().replace(b"old", b"odd")),
        lambda entry, other: shutil.copy(other, entry),
    ],
    ids=["deleted", "emptied", "cut short", "one byte changed", "swapped"],
)
def test_a_harmed_entry_is_worked_out_again_and_mended(folder, harm):
    answer(1, "old")
    [entry] = folder.iterdir()
    answer(2, "other")
    harm(entry, *set(folder.iterdir()) - {entry})
    assert answer(1, "new") == answer(1, "unused") == "new"


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.write_text("a file is in the way")
    assert (answer(1, "first"), answer(1, "second")) == ("first", "second")


def test_past_its_limit_it_drops_what_was_used_longest_ago_and_only_its_own(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_MB", 0.0025)
    folder.mkdir()
    (folder / "notes.entry").write_text("the user's" * 1000)
    for question in (1, 2, 1, 3):
        answer(question, "x" * 1000)
        for file in folder.iterdir():  # an hour passes
            os.utime(file, (0, file.stat().st_mtime - 3600))
    answer(4, "too large to keep" * 1000)
    assert [answer(question, "new")[:3] for question in (1, 3, 2)] == ["xxx", "xxx", "new"]
    assert (folder / "notes.entry").exists()
