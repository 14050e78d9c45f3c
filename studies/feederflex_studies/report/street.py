"""How the street differs from the ideal, what the meters showed of it, and limits out of reach."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from feederflex_coordinator.runtime.events import (
    CORRECTED,
    UNREACHABLE,
    Suspects,
    Suspicion,
    impedance_factor,
)
from feederflex_coordinator.settings import EnvelopeOptions
from feederflex_inputs.phrases import counted, in_prose, listed
from feederflex_protocols.journal import Event
from feederflex_sims.results.reading import Run
from feederflex_studies.report.episodes import Episode, spells
from feederflex_studies.report.page import Cell, Finding, Section, Table, cell, time_cell


class Score(NamedTuple):
    """Homes whose phase on file is wrong are `found`, `misplaced` on a third phase, or `missed`.

    `unmetered` are those of the missed that do not take part.
    """

    found: int
    misplaced: int
    missed: int
    unmetered: int
    falsely_accused: int


@dataclass(frozen=True)
class Learned:
    """At the end of a run. `factor` is on the lines' impedance, if they were corrected."""

    run: Run
    suspects: dict[str, Suspicion]
    factor: float | None
    unreachable: list[Episode]
    score: Score | None

    @property
    def unreachable_minutes(self) -> float:
        return sum((each.end - each.start).total_seconds() for each in self.unreachable) / 60


def learned_in(run: Run) -> Learned:
    events = run.events.fillna({"household": "", "detail": ""})
    suspects, factor = Suspects(), None
    of_model = events[events["kind"].str.startswith("model.")].sort_values("time", kind="stable")
    for kind, home, detail in of_model[["kind", "household", "detail"]].itertuples(index=False):
        suspects.add(Event(0.0, kind, home, detail))
        if kind == CORRECTED:
            factor = impedance_factor(detail)
    standing = {n: suspects.standing[n] for n in run.homes["household"] if n in suspects.standing}
    unreachable = _unreachable_spells(run, events[events["kind"] == UNREACHABLE])
    return Learned(run, standing, factor, unreachable, _score(run, standing))


def street_findings(learned: Sequence[Learned]) -> list[Finding]:
    return [
        *_unreachable(learned),
        *_not_ideal(learned[0].run),
        *_phases(learned),
        *_lines(learned),
    ]


def street_sections(learned: Sequence[Learned]) -> list[Section]:
    """One, or none if there is nothing to tell."""
    tables = _summary_table(learned), _suspects_table(learned), _unreachable_table(learned)
    text = (
        "The coordinator checks its model against the meters as it runs, and this is what it held"
        " at the end. A limit is out of reach when it would still be broken with all the support"
        " that the participants may be asked for."
    )
    shown = [each for each in tables if each.rows]
    return [Section("street", "Model and reach", [text, *shown])] if shown else []


def _unreachable_spells(run: Run, events: pd.DataFrame) -> list[Episode]:
    """They are noted every step, but in mode `envelope` only at each refresh."""
    every, end = run.step, run.start + len(run.feeder) * run.step
    if run.mode == "envelope":
        options = run.scenario.get("options", {}).get("envelope", {})
        refresh_s = options.get("refresh_s", EnvelopeOptions().refresh_s)
        every = max(every, pd.Timedelta(seconds=refresh_s))
    return [each._replace(end=min(each.end, end)) for each in spells(events, every)]


def _truth(run: Run) -> pd.DataFrame | None:
    """Only a simulation knows it. An exported log has the scenario's phases, which may be wrong."""
    columns = {"phases", "believed_phases", "participant"}
    if run.description.launch == "log" or not columns <= set(run.homes):
        return None
    return run.homes.set_index("household")


def _score(run: Run, suspects: dict[str, Suspicion]) -> Score | None:
    """There is none without a coordinator, or with nothing to find and nobody accused."""
    if (homes := _truth(run)) is None or not (suspects or homes["messages"].any()):
        return None
    wrong = homes[homes["phases"] != homes["believed_phases"]]
    if wrong.empty and not suspects:
        return None
    named = wrong.index.isin(list(suspects))
    found = sum(suspects[str(n)].found == phase for n, phase in wrong["phases"][named].items())
    caught, unmetered = int(named.sum()), int((~wrong["participant"][~named]).sum())
    return Score(found, caught - found, len(wrong) - caught, unmetered, len(suspects) - caught)


def _not_ideal(run: Run) -> Iterator[Finding]:
    homes, error = run.homes, run.scenario.get("model_error", {})
    model, facts = run.scenario.get("coordinator", {}).get("model", "exact"), []
    if "participant" in homes and not (part := homes["participant"]).all():
        facts.append(f"Homes that take part: {part.sum():,} of {len(part):,} ({part.mean():.0%}).")
    if model == "none":
        facts.append("A coordinator has no model of the network.")
    elif model != "exact":
        facts.append(f"A coordinator's model is {model}, and not the feeder itself.")
    if model != "none" and (factor := error.get("impedance", 1)) != 1:
        facts.append(f"The lines on file have {factor:g} times their true impedance.")
    truth = _truth(run)
    if truth is not None and (wrong := int((truth["phases"] != truth["believed_phases"]).sum())):
        facts.append(f"The phase on file is wrong for {counted(wrong, 'home')}.")
    if facts:
        yield Finding("The street is not ideal.", " ".join(facts))


def _phases(learned: Sequence[Learned]) -> Iterator[Finding]:
    accusers, scores = _accusers(learned), _by_mode(learned, _score_in_words)
    if not accusers:
        if scores:
            yield Finding("No wrong phase was found.", scores)
        return
    watching = sum(bool(each.suspects or each.score) for each in learned)
    named = listed(
        f"{home} fits {found} ({on_file} on file"
        + (")" if len(modes) == watching else f"; only in {_modes(modes)})")
        for (home, (found, on_file)), modes in accusers.items()
    )
    homes = counted(len({home for home, _ in accusers}), "home")
    yield Finding(f"The meters put {homes} on another phase.", f"{named}. {scores}".strip())


def _score_in_words(learned: Learned) -> str:
    if not (score := learned.score):
        return ""
    wrong = counted(score.found + score.misplaced + score.missed, "wrong phase")
    return (
        f"{score.found:,} of {wrong} found, "
        + f"{score.misplaced:,} put on another wrong phase, " * bool(score.misplaced)
        + f"{score.missed:,} missed"
        + f" ({score.unmetered:,} not taking part)" * bool(score.unmetered)
        + f", and {counted(score.falsely_accused, 'home')} falsely accused"
    )


def _lines(learned: Sequence[Learned]) -> Iterator[Finding]:
    def in_words(each: Learned) -> str:
        return f"they have {each.factor:.2f} times the impedance on file" if each.factor else ""

    if evidence := _by_mode(learned, in_words):
        yield Finding("The lines of the model were corrected from the meters.", evidence)


def _unreachable(learned: Sequence[Learned]) -> Iterator[Finding]:
    def in_words(each: Learned) -> str:
        if not each.unreachable:
            return ""
        longest, count = max(each.unreachable, key=lambda s: s.end - s.start), len(each.unreachable)
        start, end = (time_cell(t, each.run.clock).text for t in (longest.start, longest.end))
        return (
            f"{each.unreachable_minutes:,.0f} min"
            + (f" in {count:,} spells, the longest" if count > 1 else ",")
            + f" from {start} to {end} ({longest.detail})"
        )

    if evidence := _by_mode(learned, in_words):
        yield Finding("At times the participants could not hold a limit.", evidence, "bad")


def _by_mode(learned: Sequence[Learned], in_words: Callable[[Learned], str]) -> str:
    """A sentence for each thing said, with the modes of which it is true."""
    modes: dict[str, list[str]] = {}
    for each in learned:
        if words := in_words(each):
            modes.setdefault(words, []).append(each.run.mode)
    return " ".join(f"In {_modes(names)}: {words}." for words, names in modes.items())


def _modes(names: Sequence[str]) -> str:
    return f"{'mode' if len(names) == 1 else 'modes'} {in_prose(names)}"


def _accusers(learned: Sequence[Learned]) -> dict[tuple[str, Suspicion], list[str]]:
    modes: dict[tuple[str, Suspicion], list[str]] = {}
    for home in learned[0].run.homes["household"]:
        for each in learned:
            if home in each.suspects:
                modes.setdefault((home, each.suspects[home]), []).append(each.run.mode)
    return modes


def _summary_table(learned: Sequence[Learned]) -> Table:
    def row(key: str, label: str, values: Sequence[float | None], style: str = ",d") -> list[Cell]:
        return [Cell(key, label), *(cell(value, style) for value in values)]

    def scored(key: str, label: str) -> list[Cell]:
        return row(key, label, [each.score and getattr(each.score, key) for each in learned])

    # A mode that notes nothing may well have no coordinator, so it gets no zero.
    suspects = [len(each.suspects) if each.suspects or each.score else None for each in learned]
    minutes = [each.unreachable_minutes or None for each in learned]
    rows = [
        row("suspects", "Homes suspected of a wrong phase", suspects),
        scored("found", "Wrong phases found"),
        *[scored("misplaced", "Wrong phases put on another wrong phase")]
        * any(each.score and each.score.misplaced for each in learned),
        scored("missed", "Wrong phases missed"),
        scored("unmetered", "Of those, at homes that do not take part"),
        scored("falsely_accused", "Homes falsely accused"),
        row("impedance", "Line impedance over that on file", [e.factor for e in learned], ".2f"),
        row("unreachable_minutes", "A limit out of reach, min", minutes, ",.0f"),
    ]
    known = [each for each in rows if any(one.value is not None for one in each[1:])]
    return Table("learned", "", ["Figure", *(each.run.mode for each in learned)], known)


def _suspects_table(learned: Sequence[Learned]) -> Table:
    truth, rows = _truth(learned[0].run), []
    for (home, (found, on_file)), modes in _accusers(learned).items():
        true = [] if truth is None else [truth["phases"][home]]
        checked = [cell(each, tone="good" if each == found else "bad") for each in true]
        rows.append([cell(home), cell(on_file), cell(found), *checked, cell(", ".join(modes))])
    header = [
        "Home",
        "Phase on file",
        "Phase found",
        *["True phase"] * (truth is not None),
        "Modes",
    ]
    return Table("suspects", "Suspect homes", header, rows, range(len(header)))


def _unreachable_table(learned: Sequence[Learned]) -> Table:
    clock = learned[0].run.clock
    rows = [
        [cell(each.run.mode), time_cell(s.start, clock), time_cell(s.end, clock), cell(s.detail)]
        for each in learned
        for s in each.unreachable
    ]
    caption = f"Times with a limit out of reach ({len(rows):,})"
    header = ["Mode", "From", "Until", "At first"]
    return Table("unreachable", caption, header, rows, range(4), folded=len(rows) > 10)
