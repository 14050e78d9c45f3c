"""Distributed control of household PV and batteries on low-voltage feeders.

Only the names exported here are public.
"""

from feederflex.api.compare import compare
from feederflex.api.init import init
from feederflex.api.inspect import inspect
from feederflex.api.lifetime import lifetime
from feederflex.api.plan import plan
from feederflex.api.powerflow import powerflow
from feederflex.api.report import report
from feederflex.api.sweep import sweep
from feederflex.api.trial import trial
from feederflex_physics.errors import InputError, RunError

__all__ = [
    "InputError",
    "RunError",
    "compare",
    "init",
    "inspect",
    "lifetime",
    "plan",
    "powerflow",
    "report",
    "sweep",
    "trial",
]
