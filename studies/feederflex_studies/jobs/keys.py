"""The names under which a sweep stores its points: hashes of all the input that decides a result.

A built-in mode or job counts by its name, so a key outlasts any move of the code. Version 0.1.0
also hashed its own number and the paths of its classes. Those are data here, and never change.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from feederflex_protocols.files.format_1 import FIRST_CLASSES
from feederflex_protocols.modes import BUILT_IN_MODES, Mode
from feederflex_sims.scenario.bundle import Bundle
from feederflex_studies.jobs.job import JOBS, Job

FIRST_VERSION = "0.1.0"
_JOB_FIELDS = "function", "options", "prefix", "settings", "overrides"
_FIRST_JOBS: dict[str, tuple[Any, ...]] = {
    "trial": ("feederflex_sims.trial:run_trial", {}, "", "", {}),
    "size": (
        "feederflex_sims.studies.sizing.study:size_point",
        {},
        "size.",
        "feederflex_sims.studies.sizing.settings:SizingOptions",
        {"battery.homes": "all"},
    ),
}
_MODE_FIELDS = "policy", "strategy", "forecasts", "options", "compared", "island"
_FIRST_WITHOUT_FORECASTS = "none", "rule", "volt-var"
_FIRST_OPTIONS = {
    "central": "feederflex_coordinator.settings:CentralOptions",
    "flatten": "feederflex_coordinator.flattening.options:FlattenOptions",
    "volt-var": "feederflex_agents.policies.volt_var:VoltVarOptions",
    "envelope": "feederflex_coordinator.settings:EnvelopeOptions",
    "negotiated": "feederflex_coordinator.settings:NegotiatedOptions",
}
_FIRST_MODES = {
    name: Mode(*classes, name not in _FIRST_WITHOUT_FORECASTS, _FIRST_OPTIONS.get(name))
    for name, classes in FIRST_CLASSES.items()
    if name != "microgrid"  # it could not sweep an island
}


def point_keys(
    job: Job, bundle: Bundle, tables: Mapping[str, Any], mode: Mode, options: Mapping[str, Any]
) -> tuple[str, str]:
    """A point's key, and the one that version 0.1.0 gave the same point."""
    job_name = next((name for name, each in JOBS.items() if each == job), "")
    first_job = dict(zip(_JOB_FIELDS, _FIRST_JOBS.get(job_name, ()), strict=False)) or asdict(job)
    built_in = BUILT_IN_MODES.get(tables["mode"]) == mode
    first_mode = _FIRST_MODES.get(tables["mode"], mode) if built_in else mode
    scenario = bundle.name, bundle.sha256, tables
    return (
        _hash(job_name or asdict(job), *scenario, None if built_in else _fields(mode), options),
        _hash(FIRST_VERSION, first_job, *scenario, _fields(first_mode), options),
    )


def _fields(mode: Mode) -> dict[str, Any]:
    return {name: getattr(mode, name) for name in _MODE_FIELDS}


def _hash(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:24]
