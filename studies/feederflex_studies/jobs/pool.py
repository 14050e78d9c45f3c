"""Runs orders side by side in child processes. A child that dies costs only the order it had.

Unlike `multiprocessing`, it does not run the user's script again in each child.
"""

import json
import os
from collections import deque
from collections.abc import Callable, Generator, Mapping
from dataclasses import asdict
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from feederflex_physics.errors import InputError, RunError
from feederflex_sims.launch.supervisor import EXIT_S, Supervisor
from feederflex_studies.jobs.host import Order, carry_out
from feederflex_studies.jobs.job import is_importable

Result = dict[str, Any]
# By the name of the order: the steps done so far, and at last the result.
_Inbox = SimpleQueue[tuple[str, int | Result]]


def worker_count(wanted: int | None, jobs: int) -> int:
    if wanted is not None and wanted < 1:
        raise InputError(f"--workers: should be 1 or more, not {wanted}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(wanted or cores or 1, jobs))


def run_orders(
    orders: Mapping[str, Order], workers: int, progress: Callable[[str, int], object]
) -> Generator[tuple[str, Result], None, None]:
    """Yields each name and result as it is ready. Closing the iterator ends every child."""
    sent = {name: o for name, o in orders.items() if workers > 1 and is_importable(o.mode)}
    supervisor, pending = Supervisor(), deque(sent.items())
    inbox: _Inbox = SimpleQueue()
    try:
        for _ in range(min(workers, len(sent))):
            Thread(target=_mind_child, args=(supervisor, pending, inbox), daemon=True).start()
        for name in (name for name in orders if name not in sent):
            yield name, carry_out(orders[name], partial(progress, name))
        waiting = len(sent)
        while waiting:
            try:  # on Windows, Ctrl-C does not end a wait that has no limit
                name, news = inbox.get(timeout=0.5)
            except Empty:
                continue
            if isinstance(news, int):
                progress(name, news)
            else:
                waiting -= 1
                yield name, news
    finally:
        supervisor.close()


def _mind_child(supervisor: Supervisor, pending: deque[tuple[str, Order]], inbox: _Inbox) -> None:
    """Gives a child one order after another, and replaces it if it dies."""
    child = None
    while True:
        try:
            name, order = pending.popleft()
        except IndexError:
            return
        try:
            child = child or supervisor.start(Order.__module__, "its worker")
            (pipe := child.pipe()).send(json.dumps(asdict(order)))
            while isinstance(news := pipe.receive()[0], int):
                inbox.put((name, news))
            inbox.put((name, json.loads(news)))
        except (RunError, EOFError, OSError, ValueError) as error:
            failure = str(error) or (child and child.failure(EXIT_S)) or "its worker ended"
            inbox.put((name, {"failure": failure}))
            child = None
