"""Runs a sweep's points on Dask. The scheduler gives a lost worker's points to the others."""

import logging
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any, NamedTuple

from feederflex_physics.errors import InputError, RunError
from feederflex_sims.studies.grid import Point
from feederflex_sims.studies.job import Job
from feederflex_sims.studies.parcel import Parcel

CONNECT_TIMEOUT_S = 10
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_log = logging.getLogger("feederflex")


class Answer(NamedTuple):
    """It is `final` if running the point again would give the same."""

    point: Point
    figures: dict[str, Any]
    final: bool


def require_dask() -> None:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise RunError("a sweep needs Dask: pip install 'feederflex[sweep]'") from None


def run_point(job: Job, parcel: Parcel, point: Point, sender_version: str) -> dict[str, Any]:
    """On a worker. A scenario that cannot be solved is a result, since a grid may well hold one."""
    if (own := version("feederflex")) != sender_version:
        raise RunError(f"a worker has feederflex {own}, and this sweep needs {sender_version}")
    with parcel.unpacked(point.tables) as (source, tables):
        try:
            return job.run(source, tables, point.mode, **point.options)
        except RunError as error:
            return {"failure": str(error)}


def run_points(
    job: Job, parcel: Parcel, points: Sequence[Point], scheduler: str | None, workers: int
) -> Generator[Answer, None, None]:
    """Yields answers as they come. Closing it withdraws the points that are left."""
    from distributed import KilledWorker, as_completed

    with _client(scheduler, workers) as client:
        if scheduler and not client.nthreads():
            _log.warning("The scheduler has no workers yet. The sweep waits for them.")
        # As a task, not scattered: the scheduler can then give it out again after any loss.
        batch = uuid.uuid4().hex
        shared = client.submit(Parcel, parcel.name, parcel.places, parcel.contents, pure=False)
        own = version("feederflex")
        pending = {
            client.submit(run_point, job, shared, point, own, key=f"point-{batch}-{k}"): point
            for k, point in enumerate(points)
        }
        for future in as_completed(pending, loop=client.loop):
            point = pending.pop(future)
            try:
                answer = Answer(point, future.result(), final=True)
            except CancelledError:
                raise RunError("the scheduler was lost") from None
            except KilledWorker:
                answer = Answer(point, {"failure": "every worker that tried it died"}, False)
            except Exception as error:  # noqa: BLE001 - whatever a worker raised, the rest go on
                answer = Answer(point, {"failure": f"{type(error).__name__}: {error}"}, False)
            future.release()
            yield answer


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if scheduler is None:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,  # a trial is mostly Python, which threads do not speed up
                host="127.0.0.1",
                # Its HTTP server runs even with no dashboard, by default on every interface.
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                env=_ONE_THREAD,
            )
            scheduler = stack.enter_context(cluster).scheduler_address
        try:
            client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except ValueError as error:
            raise InputError(f"--scheduler {scheduler}: not an address: {error}") from None
        except OSError:
            raise RunError(f"no Dask scheduler answers at {scheduler}") from None
        yield stack.enter_context(client)
