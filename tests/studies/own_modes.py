"""Modes from outside the product, some of them faulty."""

import os
import signal

from threadpoolctl import threadpool_info

from feederflex_agents.policies.base import Policy
from feederflex_coordinator.strategies.base import Strategy
from feederflex_protocols.modes import Mode

IDLE, RAISING, DYING = (Mode(f"{__name__}:{name}") for name in ("Idle", "Raising", "Dying"))
COUNTING = Mode(f"{__name__}:CountingHome", f"{__name__}:CountingCoordinator")


class Idle(Policy):
    pass


class Raising(Policy):
    def __init__(self, *_):
        raise ZeroDivisionError("a slip in a user's policy")


class Dying(Policy):
    def __init__(self, *_):
        os.kill(os.getpid(), signal.SIGKILL)


def blas_threads(*_):
    """As a job. SciPy has a BLAS of its own, which it loads late."""
    import scipy.linalg  # noqa: F401

    return {"threads": sorted({pool["num_threads"] for pool in threadpool_info()})}


class CountingHome(Policy):
    def decide(self, now_s, measured):
        self.journal.note(now_s, "threads.home", detail=str(blas_threads()["threads"]))
        return super().decide(now_s, measured)


class CountingCoordinator(Strategy):
    def decide(self, now_s, members):
        self.journal.note(now_s, "threads.coordinator", detail=str(blas_threads()["threads"]))
        return {}
