"""Runs orders side by side in child processes. A child that dies costs only the order it had.

Unlike `multiprocessing`, it does not run the user's script again in each child.
"""

import json
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Mapping
from dataclasses import asdict
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from feederflex_physics.errors import InputError, RunError
from feederflex_sims.launch.pipe import Pipe
from feederflex_sims.launch.supervisor import Supervisor
from feederflex_studies.jobs.host import Order, carry_out
from feederflex_studies.jobs.job import is_importable

Result = dict[str, Any]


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
    pool = _Pool(sent)
    try:
        pool.start(min(workers, len(sent)))
        for name in (name for name in orders if name not in sent):
            yield name, carry_out(orders[name], partial(progress, name))
        waiting = len(sent)
        while waiting:
            try:  # on Windows, Ctrl-C does not end a wait that has no limit
                name, news = pool.news.get(timeout=0.5)
            except Empty:
                continue
            if isinstance(news, int):
                progress(name, news)
            else:
                waiting -= 1
                yield name, news
    finally:
        pool.close()


class _Pool:
    """A thread minds each child, and passes on its steps done and its results as `news`."""

    def __init__(self, orders: Mapping[str, Order]) -> None:
        self.news: SimpleQueue[tuple[str, int | Result]] = SimpleQueue()
        self._pending = deque(orders.items())
        self._supervisors: list[Supervisor] = []
        self._lock = threading.Lock()

    def start(self, workers: int) -> None:
        for _ in range(workers):
            threading.Thread(target=self._mind_child, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._pending.clear()
        for supervisor in self._supervisors:
            supervisor.close()

    def _mind_child(self) -> None:
        pipe: Pipe | None = None
        while True:
            try:
                with self._lock:  # so that no child starts once the pool is closed
                    if not self._pending:
                        return
                    name, order = self._pending.popleft()
                    if pipe is None:
                        self._supervisors.append(supervisor := Supervisor())
                        pipe = supervisor.start(Order.__module__, "its worker")
                with supervisor.naming_failures():
                    pipe.send(json.dumps(asdict(order)))
                    while isinstance(news := pipe.receive()[0], int):
                        self.news.put((name, news))
                self.news.put((name, json.loads(news)))
            except (RunError, EOFError, OSError, ValueError) as error:
                self.news.put((name, {"failure": str(error) or "its worker ended"}))
                pipe = None
