from dataclasses import replace

import pandas as pd
import pytest

import feederflex
from feederflex_sims.results.reading import read_study
from feederflex_studies.report.street import Score, learned_in, street_findings, street_sections
from tests.sims.deployment.rig import ROOT

# The two homes at the school are on file on each other's phase, and the supply is over the limit.
SWAPPED = {
    "feeder.source": str(ROOT / "examples/street"),
    "feeder.source_pu": 1.11,
    "pv.homes": "all",
    "pv.peak_kw": 10,
    "battery.homes": "1",
    "load.minute_detail": True,
    "pv.minute_detail": True,
    "model_error.wrong_phase_share": 0.5,
    "coordinator.curtailment": True,
    "time.day_start": "09:00",
    "time.days": 60 / 1440,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    feederflex.trial(overrides=SWAPPED, out=(out := tmp_path_factory.mktemp("out")))
    return read_study(out).runs[0]


def with_events(run, *rows):
    events = pd.DataFrame(rows, columns=["time", "kind", "household", "detail"])
    return replace(run, events=events.assign(time=run.start + events["time"] * run.step))


def fits(minute, home, found, on_file):
    kind = "model.phase-confirmed" if found == on_file else "model.wrong-phase"
    return minute, kind, home, f"its meter fits phase {found}, and {on_file} is on file"


def said(*runs):
    found = street_findings([learned_in(run) for run in runs])
    return " ".join(f"{each.claim} {each.evidence}" for each in found)


def test_the_report_names_what_the_coordinator_noted(run):
    found = " ".join(feederflex.report(run.path)["findings"])
    assert "School 1 fits b (c on file), School 2 fits c (b on file)" in found
    assert "2 of 2 wrong phases found, 0 missed, and 0 homes falsely accused" in found
    assert "60 min, from 2016-06-10 09:00 to 2016-06-10 10:00" in found
    assert "The street is not ideal. The phase on file is wrong for 2 homes." in found
    tables = run.path / "report.tables"
    assert "School 1,c,b,b,distributed" in (tables / "suspects.csv").read_text()
    assert "relaxed" not in (tables / "episodes.csv").read_text()


def test_the_last_word_on_each_home_is_scored(run):
    run = with_events(
        run,
        fits(1, "School 1", "a", "c"),
        fits(1, "School 2", "c", "b"),
        fits(2, "Mill 1", "b", "a"),
        fits(3, "School 2", "b", "b"),
        (3, "model.corrected", None, "the lines have 1.20 times the impedance on file"),
        (4, "model.corrected", None, "the lines have 1.43 times the impedance on file"),
    )
    run = replace(run, homes=run.homes.assign(participant=run.homes["household"] != "School 2"))
    assert learned_in(run).score == Score(0, misplaced=1, missed=1, unmetered=1, falsely_accused=1)
    assert "1.43 times the impedance on file" in said(run)
    assert "Homes that take part: 4 of 5 (80%)" in said(run)


def test_a_log_or_an_older_folder_has_suspects_but_no_score(run):
    log = replace(run, description=run.description.model_copy(update={"launch": "log"}))
    older = replace(run, homes=run.homes.drop(columns=["believed_phases", "participant"]))
    for each in log, older:
        assert "School 1 fits b (c on file)" in said(each)
        assert "missed" not in said(each)
        [section] = street_sections([learned_in(each)])
        assert "True phase" not in section.parts[2].header


def test_modes_are_told_apart_and_an_envelope_lasts_until_its_refresh(run):
    rows = [(minute, "limit.unreachable", None, "Farm stays at 1.104 pu") for minute in (0, 5, 58)]
    envelope = replace(with_events(run, *rows), summary={"mode": "envelope"})
    assert "In mode envelope: 12 min in 2 spells, the longest from" in said(run, envelope)
    assert "School 1 fits b (c on file; only in mode distributed)" in said(run, envelope)


def test_an_ideal_street_has_nothing_to_tell(run):
    homes = run.homes.assign(believed_phases=run.homes["phases"])
    ideal = replace(run, homes=homes, events=run.events[:0])
    assert (said(ideal), street_sections([learned_in(ideal)])) == ("", [])
