"""Reads back a run folder or a comparison, finished or not."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timezone
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import pyarrow as pa
from pydantic import BaseModel, Field

from feederflex_inputs.networks.feeder_model import FeederModel
from feederflex_inputs.networks.feeders import restore_feeder
from feederflex_physics.errors import InputError
from feederflex_protocols.files.text import read_text
from feederflex_protocols.files.validation import checked_tables
from feederflex_sims.results.contents import COMPARISON, MODEL, PERIODS
from feederflex_sims.results.figures import BREACHES, HEADLINE, OF_AN_ISLAND
from feederflex_sims.results.folder import FORMAT

MAX_JSON_MB = 200
_LOG_COLUMNS = (
    *("time", "condition", "voltage_max_pu", "voltage_min_pu", "model_error_pu"),
    *("homes", "homes_measured", "homes_estimated", "transformer_loading_percent"),
)


class Description(BaseModel):
    """`run.json`. The scenario stays plain data, since its mode need not be registered here."""

    version: str
    finished: bool
    failure: str | None
    name: str
    seed: int
    planned_steps: int
    inputs: dict[str, Any]
    warnings: list[str] = []
    launch: str = ""
    scenario: dict[str, Any]


class Comparison(BaseModel):
    """`compare.json`. Each mode names a folder beside it."""

    modes: list[Annotated[str, Field(pattern=r"^[\w-]+$")]]
    benchmark: dict[str, Any] | None = Field(alias="yardstick")


@dataclass(frozen=True)
class Run:
    """`feeder` has a row for each step that the summary counts, and `homes` one for each home."""

    path: Path
    description: Description
    summary: dict[str, Any]
    feeder: pd.DataFrame
    homes: pd.DataFrame
    events: pd.DataFrame

    @property
    def mode(self) -> str:
        return str(self.summary["mode"])

    @property
    def scenario(self) -> dict[str, Any]:
        return self.description.scenario

    @property
    def is_island(self) -> bool:
        return "island" in self.scenario

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=self.scenario["time"]["step_s"])

    @property
    def start(self) -> pd.Timestamp:
        first: pd.Timestamp = self.feeder["time"].iloc[0]
        return first

    @property
    def clock(self) -> timezone:
        """The scenario's offset at the start, kept throughout so that time never runs backwards."""
        offset = self.start.tz_convert(self.scenario["time"]["timezone"]).utcoffset()
        assert offset is not None
        return timezone(offset)

    def households(self, *filters: tuple[str, str, Any]) -> pd.DataFrame:
        """Only the rows that pass, since the whole table of a long run need not fit in memory."""
        return _read_table(self.path / "households.parquet", filters)

    def model(self) -> FeederModel:
        file = self.path / MODEL
        return restore_feeder(read_json(file), str(file))


@dataclass(frozen=True)
class Log(Run):
    """An exported log. Its `feeder` has only the columns that charts need, and its `events` only
    the operator's orders, since six months of either need not fit in memory.
    """

    periods: pd.DataFrame

    @property
    def timezone(self) -> str:
        return str(self.scenario["time"]["timezone"])


@dataclass(frozen=True)
class Study:
    """`runs` have at least one step. `absent` says, by mode, why another has none."""

    runs: tuple[Run, ...]
    absent: dict[str, str]
    benchmark: dict[str, Any] | None


def read_study(path: Path) -> Study:
    """From a comparison's folder, or a single run's."""
    if (path / COMPARISON).exists():
        comparison = read_comparison(path)
        folders, benchmark = {mode: path / mode for mode in comparison.modes}, comparison.benchmark
    elif (path / "run.json").exists():
        folders, benchmark = {path.name: path}, None
    elif (path / "sweep.json").exists():
        raise InputError(f"{path}: a sweep has no report; its table is sweep.csv")
    else:
        raise InputError(f"{path}: not a folder that trial or compare wrote")
    runs, absent = [], {}
    for mode, folder in folders.items():
        if not (folder / "summary.json").exists():
            absent[mode] = "it was not started"
            continue
        description = _read_description(folder / "run.json")
        summary = _read_summary(folder / "summary.json")
        if summary["steps"]:
            runs.append(_read_run(folder, description, summary))
        else:
            absent[mode] = description.failure or "it has recorded no step yet"
    if not runs:
        causes = "; ".join(f"{mode}: {cause}" for mode, cause in absent.items())
        raise InputError(f"{path}: there is no step to report on ({causes})")
    _require_one_feeder(runs)
    return Study(tuple(runs), absent, benchmark)


def read_log(path: Path) -> Log | None:
    """`None` unless the folder is from `export`. That of release 0.1.0 is read as any other run."""
    if not (path / "run.json").exists() or (path / COMPARISON).exists():
        return None
    description = _read_description(path / "run.json")
    if description.launch == "log" and not (path / "summary.json").exists():
        raise InputError(f"{path}: this export did not finish; run it again with --force")
    if description.launch != "log" or "conditions" not in (
        summary := read_json(path / "summary.json")
    ):
        return None
    feeder = _read_table(path / "feeder.parquet", columns=_LOG_COLUMNS)
    orders = _read_table(path / "events.parquet", [("kind", "==", "control.order")])
    homes, periods = _read_table(path / "homes.parquet"), _read_table(path / PERIODS)
    return Log(path, description, summary, feeder, homes, orders, periods)


def read_comparison(path: Path) -> Comparison:
    file = path / COMPARISON
    return checked_tables(Comparison, read_in_format(file, FORMAT), file)


def read_json(file: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(file, MAX_JSON_MB))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{file}: should hold a JSON object")
    return content


def read_in_format(file: Path, readable: int) -> dict[str, Any]:
    """JSON whose `format` is the one that this version reads."""
    content = read_json(file)
    if (found := content.get("format")) != readable:
        raise InputError(f"{file}: this version of feederflex reads format {readable}, not {found}")
    return content


def _require_one_feeder(runs: Sequence[Run]) -> None:
    """A run that was replaced by hand may no longer belong with the others."""

    def setting(run: Run) -> tuple[Any, ...]:
        return run.description.inputs, run.scenario | {"mode": None, "options": None}

    for run in runs[1:]:
        if setting(run) != setting(runs[0]):
            raise InputError(f"{run.path}: was run on another scenario than {runs[0].path}")


def _read_description(file: Path) -> Description:
    return checked_tables(Description, read_in_format(file, FORMAT), file)


def _read_summary(file: Path) -> dict[str, Any]:
    summary = read_json(file)
    needed = {"mode", "steps", *BREACHES, *(figure.key for figure in HEADLINE)}
    if summary.get("island"):
        needed |= {figure.key for figure in OF_AN_ISLAND}
    if missing := sorted(needed - set(summary)):
        raise InputError(f"{file}: lacks {', '.join(missing)}")
    return summary


def _read_run(path: Path, description: Description, summary: dict[str, Any]) -> Run:
    feeder, homes, events = (
        _read_table(path / f"{name}.parquet") for name in ("feeder", "homes", "events")
    )
    if len(feeder) < summary["steps"]:
        raise InputError(
            f"{path / 'feeder.parquet'}: has {len(feeder)} of the run's {summary['steps']} steps"
        )
    # A run that is killed, or still going, may have written tables ahead of its summary.
    feeder = feeder.iloc[: summary["steps"]]
    events = events[events["time"] <= feeder["time"].iloc[-1]]
    return Run(path, description, summary, feeder, homes, events)


def _read_table(
    path: Path, filters: Sequence[tuple[str, str, Any]] = (), columns: Sequence[str] = ()
) -> pd.DataFrame:
    try:
        return pd.read_parquet(path, columns=list(columns) or None, filters=list(filters) or None)
    except (OSError, pa.ArrowException) as error:
        cause = error if path.exists() else "it is missing"
        raise InputError(f"{path}: cannot be read: {cause}") from None
