"""Solves some of a run's steps again in the tool that the feeder came from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederflex_inputs.networks.feeder_model import FeederModel, ReferenceSolver
from feederflex_physics.arrays import Floats
from feederflex_physics.network import PHASES
from feederflex_physics.supply import head_turn, source_sequences
from feederflex_physics.tap_changer import TapChanger
from feederflex_sims.results.reading import Run
from feederflex_sims.scenario.supply import own_source_pu
from feederflex_studies.audit.own_devices import OwnDevices

RANDOM_STEPS = 3
# About a quarter of a volt.
AGREEMENT_PU = 1e-3


@dataclass(frozen=True)
class Check:
    """The largest difference over all homes and phases, or else why the step has none."""

    mode: str
    time: pd.Timestamp
    reason: str
    difference_pu: float | None = None
    household: str | None = None
    failure: str | None = None


def audit(run: Run, solve: ReferenceSolver, model: FeederModel | None = None) -> list[Check]:
    """`solve` is the reference solver of `model`, which by default is the run's own."""
    model = model or run.model()
    source_at, devices = _sources(run, model), OwnDevices(run, model)
    taps = pd.Series(1.0, run.feeder["time"])
    if "tap_position" in run.feeder:
        changer = TapChanger(**run.scenario["tap_changer"])
        taps[:] = changer.factor(run.feeder["tap_position"].to_numpy(float))

    def gaps_pu(step: pd.DataFrame) -> Floats:
        kw, kvar, recorded_pu = (
            step[[column.format(phase) for phase in PHASES]].to_numpy()
            for column in ("grid_{}_kw", "grid_{}_kvar", "voltage_{}_pu")
        )
        time, (own_kw, counted_kva) = step["time"].iloc[0], devices.at(step)
        (positive, negative), tap = source_at(time), taps[time]
        found_pu = solve(kw + 1j * kvar - counted_kva, tap * positive, tap * negative, own_kw)
        gaps = np.abs(found_pu - recorded_pu)
        gaps[np.isnan(recorded_pu)] = 0  # phases that a home is not connected to
        return np.asarray(gaps.max(axis=1))

    return audit_steps(run, gaps_pu)


def _sources(run: Run, model: FeederModel) -> Callable[[pd.Timestamp], tuple[float, complex]]:
    """From a step's time to the sequences of the source that the run recorded for it."""
    columns = [f"supply_{phase}_pu" for phase in PHASES]
    if columns[0] not in run.feeder:
        return lambda _: (1, 0)
    supply_pu = run.feeder.set_index("time")[columns]
    nominal_pu = run.scenario["feeder"].get("source_pu") or own_source_pu(model)
    turn = head_turn(model.circuit())

    def source_at(time: pd.Timestamp) -> tuple[float, complex]:
        positive, negative = source_sequences(turn, supply_pu.loc[[time]].to_numpy() / nominal_pu)[
            0
        ]
        return float(positive.real), complex(negative)

    return source_at


def audit_steps(run: Run, compare: Callable[[pd.DataFrame], Floats]) -> list[Check]:
    """`compare` takes a step's rows of `households.parquet`, and gives each row's difference."""
    reasons = _chosen_steps(run)
    rows = run.households(("time", "in", list(reasons)))
    names = list(run.homes["household"])
    checks = []
    for time, reason in sorted(reasons.items()):
        step = rows[rows["time"] == time].set_index("household").reindex(names)
        try:
            if step["grid_a_kw"].isna().any():
                raise LookupError("households.parquet lacks this step")
            gaps_pu = compare(step)
            if not np.isfinite(gaps_pu).all():
                raise ArithmeticError("no solution")
        except Exception as error:  # noqa: BLE001 - each tool has its own, and the report shows it
            checks.append(Check(run.mode, time, reason, failure=str(error) or repr(error)))
        else:
            worst = names[gaps_pu.argmax()]
            checks.append(Check(run.mode, time, reason, float(gaps_pu.max()), worst))
    return checks


def _chosen_steps(run: Run) -> dict[pd.Timestamp, str]:
    feeder = run.feeder.set_index("time")
    severities = {
        "highest voltage": feeder["voltage_max_pu"],
        "lowest voltage": -feeder["voltage_min_pu"],
        "highest unbalance": feeder.get("unbalance_max_percent"),
        "highest loading": feeder.filter(like="loading_percent").max(axis=1),
    }
    reasons: dict[pd.Timestamp, list[str]] = {}
    for reason, severity in severities.items():
        if severity is not None and severity.notna().any():  # not all feeders have unbalance
            reasons.setdefault(feeder.index[int(severity.argmax())], []).append(reason)
    others = feeder.index.difference(list(reasons))
    # Each mode draws its own sample, and the same one every time.
    random = np.random.default_rng([run.description.seed, *run.mode.encode()])
    for time in others[random.permutation(len(others))[:RANDOM_STEPS]]:
        reasons[time] = ["random"]
    return {time: ", ".join(each) for time, each in reasons.items()}
