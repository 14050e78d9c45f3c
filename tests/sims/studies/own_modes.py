"""Modes from outside the product, some of them faulty."""

import os
import signal

from feederflex_agents.policies.base import Policy
from feederflex_sims.modes import Mode

IDLE, RAISING, DYING = (Mode(f"{__name__}:{name}") for name in ("Idle", "Raising", "Dying"))


class Idle(Policy):
    pass


class Raising(Policy):
    def __init__(self, *_):
        raise ZeroDivisionError("a slip in a user's policy")


class Dying(Policy):
    def __init__(self, *_):
        os.kill(os.getpid(), signal.SIGKILL)
