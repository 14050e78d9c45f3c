"""Finds a log, and reads from it which street it was of, and what was in force, at each time.

A log of release 0.1.0 says neither. Then the files beside it do, or failing those, its readings.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby, islice, pairwise
from pathlib import Path

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.live_view.street import Street, read_street
from feederflex_coordinator.runtime.config import CoordinatorConfig
from feederflex_coordinator.runtime.feeder_file import FeederRecord, OnFile, named
from feederflex_coordinator.runtime.history import Period, read_periods, read_street_files
from feederflex_coordinator.runtime.trial_log import LogReader
from feederflex_coordinator.state.roster import roster_of
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import DAY_S, HOUR_S
from feederflex_protocols.files.records import Stored, parse_stored, read_data, read_stored
from feederflex_protocols.messages import HEAD_METER
from feederflex_protocols.service.config import read_config
from feederflex_protocols.service.state_folder import STATE_FILE
from feederflex_sims.plants.config import PlantConfig
from feederflex_sims.plants.main import ScenarioRecord
from feederflex_sims.scenario.schema import MAX_DAYS, FeederTable
from feederflex_sims.scenario.setup import Setup

# A host that boots without a clock dates its readings decades off.
_REACH_S = (MAX_DAYS // 2 - 1) * DAY_S
_SAMPLED_READINGS = 5000


@dataclass(frozen=True)
class Files:
    """`data` is the coordinator's `feeder.dat`, and `plant` the plant's folder, if there."""

    log: Path
    data: Path | None = None
    plant: Path | None = None


@dataclass(frozen=True)
class LoggedStreet:
    """`phases` has all its homes. Without a `feeder`, it may have had others too."""

    name: str
    mode: str
    timezone: str
    step_s: float
    limits_pu: tuple[float, float]
    phases: dict[str, tuple[int, ...]]
    feeder: Feeder | None = None
    on_file: OnFile | None = None

    def takes_part(self, name: str) -> bool:
        own = self.feeder.register.get(name) if self.feeder else None
        return own.participant if own else True


@dataclass(frozen=True)
class Stretch:
    """A time with one street, from edge to edge of its steps.

    `periods` are by their starts. The log does not say what was in force before the first.
    """

    start_s: float
    end_s: float
    street: LoggedStreet
    periods: list[tuple[float, Period]] = field(default_factory=list)


def find_files(path: Path) -> Files:
    """`path` is a deployment, a coordinator's folder or config, its state folder, or the log."""
    if not path.exists():
        raise InputError(f"{path}: No such file or directory")
    if path.is_file() and path.suffix != ".toml":
        return Files(path)
    own = path / "coordinator" if (path / "coordinator").is_dir() else path
    if own.is_file() or (own / "coordinator.toml").exists():
        config = read_config(own, CoordinatorConfig)
        log, data = config.state / STATE_FILE, config.data
    else:
        log = own / STATE_FILE if (own / STATE_FILE).exists() else own / "state" / STATE_FILE
        data = own / "feeder.dat"
    if not log.exists():
        raise InputError(f"{log}: not there; has the coordinator run?")
    plant = path / "plant"
    return Files(log, data if data.exists() else None, plant if plant.is_dir() else None)


def simulated_setup(files: Files) -> Setup | None:
    """The scenario of a deployment with a plant. It adds to an export, which can do without it."""
    if files.plant:
        with suppress(InputError):
            return read_data(read_config(files.plant, PlantConfig).data, ScenarioRecord).load()
    return None


def read_stretches(log: LogReader, files: Files, warnings: list[str]) -> Iterator[Stretch]:
    """They cover every whole step of the log. Only one street is in memory at a time."""
    first_s, last_s, strays = log.span_s(_REACH_S)
    if strays:
        warnings.append(f"{strays} readings are dated years off, and are left out")
    periods = list(read_periods(log.sql))
    for k in range(len(periods) - 1, 0, -1):  # after a clock was set back, the later one counts
        periods[k - 1] = min(periods[k - 1][0], periods[k][0]), periods[k - 1][1]
    runs = [list(run) for _, run in groupby(periods, lambda each: each[1].street)] or [[]]
    start_s = first_s
    for run, until_s in zip(runs, [*(run[0][0] for run in runs[1:]), last_s], strict=True):
        if run:
            street = _logged(log, run[0][1].street, files.log)
        else:
            street = _beside(files, warnings) or _inferred(log, first_s, last_s, warnings)
        step_s = street.step_s
        start_s = (
            start_s // step_s * step_s if start_s == first_s else -(-start_s // step_s) * step_s
        )
        if (end_s := min(until_s, last_s) // step_s * step_s) > start_s:
            yield Stretch(start_s, end_s, street, run)
            start_s = end_s


def _of_record(stored: Stored[FeederRecord], drawn: Street) -> LoggedStreet:
    record = named(stored, drawn)
    feeder = record.feeder
    phases = {name: own for name, own in roster_of(feeder).phases.items() if name != HEAD_METER}
    limits_pu = feeder.voltage_min_pu, feeder.voltage_max_pu
    about = drawn.name, record.mode, drawn.timezone, feeder.step_s
    return LoggedStreet(*about, limits_pu, phases, feeder, record.on_file)


def _logged(log: LogReader, digest: str, path: Path) -> LoggedStreet:
    files = read_street_files(log.sql, digest)
    stored = parse_stored(files.feeder, path, FeederRecord)
    return _of_record(stored, parse_stored(files.drawing, path, Street).record)


def _beside(files: Files, warnings: list[str]) -> LoggedStreet | None:
    if not files.data:
        return None
    stored = read_stored(files.data, FeederRecord)
    warnings.append(
        f"this log does not name its street or mode, so those of {files.data.name} are assumed"
    )
    return _of_record(stored, read_street(files.data.parent, stored.record.feeder))


def _inferred(log: LogReader, first_s: float, last_s: float, warnings: list[str]) -> LoggedStreet:
    sample = islice(log.readings(first_s, last_s + 1), _SAMPLED_READINGS)
    times_s = sorted((name, reading.time_s) for name, reading in sample)
    gaps_s = Counter(b - a for (one, a), (other, b) in pairwise(times_s) if one == other and b > a)
    step_s = next((gap_s for gap_s, _ in gaps_s.most_common() if gap_s >= 1), 60.0)
    step_s = 60.0 if HOUR_S % step_s else step_s
    limits_pu = FeederTable().voltage_min_pu, FeederTable().voltage_max_pu
    warnings.append(
        f"this log does not name its street or mode, so steps of {step_s:g} s and limits of"
        f" {limits_pu[0]:g} to {limits_pu[1]:g} pu are assumed; export the coordinator's folder"
    )
    phases = {each.household: each.phases for each in log.members() if each.household != HEAD_METER}
    return LoggedStreet("log", "unknown", "UTC", step_s, limits_pu, phases)
