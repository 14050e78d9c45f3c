"""Runs a sweep's points on Dask. The scheduler gives a lost worker's points to the others."""

import logging
import os
import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from feederflex_physics.errors import InputError, RunError
from feederflex_sims.launch.supervisor import ONE_THREAD
from feederflex_sims.scenario.bundle import Bundle
from feederflex_studies.jobs.grid import Point
from feederflex_studies.jobs.job import Job

CONNECT_TIMEOUT_S = 10
_LOCAL_SETTINGS = {
    # A worker can be silent during a long solve, and here its end is noticed anyway.
    "distributed.scheduler.worker-ttl": None,
    # Or a worker that is not back 15 s after its death is given up, and the last one too.
    "distributed.deploy.lost-worker-timeout": "365 days",
    # These feed a dashboard that is off, and interrupt a trial a hundred times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's own value has the allocator give back, and fault in again, every large array.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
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


def run_point(job: Job, bundle: Bundle, point: Point, sender_version: str) -> dict[str, Any]:
    """On a worker. A scenario that cannot be solved is a result, since a grid may well hold one."""
    import scipy.linalg  # noqa: F401 - the limit reaches only a BLAS that is loaded already

    _require_version("a worker", version("feederflex"), sender_version)
    with threadpool_limits(1), bundle.unpacked(point.tables) as (source, tables):
        try:
            return job.run(source, tables, point.mode, **point.options)
        except RunError as error:
            return {"failure": str(error)}


def run_points(
    job: Job, bundle: Bundle, points: Sequence[Point], scheduler: str | None, workers: int
) -> Generator[Answer, None, None]:
    """Yields answers as they come. Closing it withdraws the points that have not started."""
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    with ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(workers))
        client = stack.enter_context(_connected(address))
        try:
            if scheduler:
                _check_cluster(client)
            yield from _answers(client, job, bundle, points)
        except (CancelledError, ClosedClientError, CommClosedError):
            raise RunError("the scheduler was lost, or it cancelled the sweep") from None


def _answers(client: Any, job: Job, bundle: Bundle, points: Sequence[Point]) -> Iterator[Answer]:
    from distributed import KilledWorker, as_completed

    # As a task, not scattered: the scheduler can then give it out again after any loss.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(Bundle, bundle.name, bundle.places, bundle.contents, pure=False)
    own, batches = version("feederflex"), [points]
    while batches:
        # Not pure, or a result that the cluster still holds would hide an edit to a user's mode.
        pending = {
            client.submit(run_point, job, shared, point, own, pure=False, priority=-k): point
            for k, point in enumerate(batches.pop())
        }
        alone = len(pending) == 1
        for future in as_completed(pending, loop=client.loop):
            point = pending.pop(future)
            try:
                answer = Answer(point, future.result(), final=True)
            except KilledWorker:
                if not alone:  # Dask also blames the points that only waited on a dying worker
                    batches.append([point])
                    continue
                answer = Answer(point, {"failure": "every worker that tried it died"}, final=False)
            except CancelledError:
                raise
            except Exception as error:  # noqa: BLE001 - whatever a worker raised, the rest go on
                answer = Answer(point, {"failure": f"{type(error).__name__}: {error}"}, final=False)
            finally:
                future.release()
            yield answer


def _check_cluster(client: Any) -> None:
    """Scheduler and workers both unpack the points, and Dask compares only its own versions."""
    found = client.run(version, "feederflex", on_error="return")
    try:
        found = {"the scheduler": client.run_on_scheduler(version, "feederflex")} | found
    except PackageNotFoundError as error:
        found = {"the scheduler": error}
    for who, theirs in found.items():
        if isinstance(theirs, str | PackageNotFoundError):  # any other error is a worker leaving
            _require_version(who, theirs, version("feederflex"))
    threads = client.nthreads().values()
    if not threads:
        _log.warning("The scheduler has no workers yet. The sweep waits for them.")
    elif max(threads) > 1:
        _log.warning("A worker's threads take turns. Start one for each core, with --nthreads 1.")


def _require_version(who: str, theirs: str | PackageNotFoundError, needed: str) -> None:
    if theirs != needed:
        has = f"feederflex {theirs}" if isinstance(theirs, str) else "no feederflex"
        raise RunError(f"{who} has {has}, and this sweep needs {needed}")


def _connected(scheduler: str) -> Any:
    from distributed import Client

    try:
        return Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {scheduler}: not an address: {error}") from None
    except TypeError:
        raise InputError(
            f"--scheduler {scheduler}: needs certificates in Dask's distributed.comm.tls"
        ) from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {scheduler}") from None


@contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    """Its scheduler's address."""
    import dask.config
    from distributed import LocalCluster

    with (
        # Dask's `env` comes too late for BLAS. And a new worker would look for Python's own modules
        # in the working folder first.
        _environment(ONE_THREAD | {"PYTHONSAFEPATH": "1"}),
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,  # a trial is mostly Python, which threads do not speed up
            memory_limit=0,  # or a worker that fills 80 % of its share would pause for ever
            host="127.0.0.1",
            # Its HTTP server runs even with no dashboard, by default on every interface.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    """It also takes back the variables that Dask sets in this process for its workers."""
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
