"""Distributed control of household PV and batteries on low-voltage feeders.

Only the names exported here, and by `feederflex.extend`, are public.
"""

from feederflex.api.agent import agent, check_device
from feederflex.api.backup import backup, restore
from feederflex.api.compare import compare
from feederflex.api.control import control
from feederflex.api.coordinator import coordinator
from feederflex.api.deploy import deploy
from feederflex.api.export import export
from feederflex.api.flatten import flatten
from feederflex.api.init import init
from feederflex.api.inspect import inspect
from feederflex.api.keys import keys
from feederflex.api.lifetime import lifetime
from feederflex.api.plan import plan
from feederflex.api.plant import plant
from feederflex.api.powerflow import powerflow
from feederflex.api.report import report
from feederflex.api.size import size
from feederflex.api.status import status
from feederflex.api.sweep import sweep
from feederflex.api.trial import trial
from feederflex_physics.errors import InputError, RunError

__all__ = [
    "InputError",
    "RunError",
    "agent",
    "backup",
    "check_device",
    "compare",
    "control",
    "coordinator",
    "deploy",
    "export",
    "flatten",
    "init",
    "inspect",
    "keys",
    "lifetime",
    "plan",
    "plant",
    "powerflow",
    "report",
    "restore",
    "size",
    "status",
    "sweep",
    "trial",
]
