"""Distributed control of household PV and batteries on low-voltage feeders.

Only the names exported here are public.
"""

from feederflex.api import init, plan, powerflow, trial
from feederflex_physics.errors import InputError, RunError

__all__ = ["InputError", "RunError", "init", "plan", "powerflow", "trial"]
