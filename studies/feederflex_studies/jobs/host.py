"""A child process that runs a comparison's jobs, one after another."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError, RunError
from feederflex_protocols.modes import Mode
from feederflex_sims.launch.child import pipe_to_parent
from feederflex_sims.launch.pipe import Pipe
from feederflex_studies.jobs.job import TRIAL, Job

_PROGRESS_EVERY_S = 0.2


@dataclass(frozen=True)
class Order:
    """`out` is the run folder of a trial."""

    job: Job
    source: str
    tables: Mapping[str, Any]
    mode: Mode
    out: str | None = None


def carry_out(order: Order, progress: Callable[[int], object]) -> dict[str, Any]:
    """The job's figures, or `failure` alone. `progress` is called with a trial's steps done."""
    more: dict[str, Any] = {}
    if order.job == TRIAL:
        more = {"out": order.out and Path(order.out), "progress": lambda done, _: progress(done)}
    try:
        return order.job.run(order.source, order.tables, order.mode, **more)
    except (InputError, RunError, OSError) as error:
        return {"failure": str(error)}
    except Exception as error:  # noqa: BLE001 - one mode's fault must not cost the others' results
        return {"failure": f"{type(error).__name__}: {error}"}


def _serve(pipe: Pipe) -> None:
    told_s = 0.0

    def progress(done: int) -> None:
        nonlocal told_s
        if time.monotonic() > told_s + _PROGRESS_EVERY_S:
            told_s = time.monotonic()
            pipe.send(done)

    while True:
        # As JSON, since the pipe would turn a scenario's lists into tuples.
        fields = json.loads(pipe.receive()[0])
        order = Order(**fields | {"job": Job(**fields["job"]), "mode": Mode(**fields["mode"])})
        pipe.send(json.dumps(carry_out(order, progress)))


if __name__ == "__main__":
    with pipe_to_parent() as parent:
        _serve(parent)
