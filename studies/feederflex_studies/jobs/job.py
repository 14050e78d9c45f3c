"""A piece of work on one scenario, as plain data that another process or machine can run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from feederflex_physics.errors import InputError
from feederflex_protocols.files.validation import checked_options
from feederflex_protocols.modes import MODES, Mode, load_class
from feederflex_sims.kinds import load_trial
from feederflex_studies.sizing.settings import EVERY_HOME


@dataclass(frozen=True)
class Job:
    """`function`, as `module:name`, takes a `Setup` and `options`, and returns figures as JSON.

    In a sweep, keys under `prefix` are more options, which the `Settings` class `settings` checks.
    `overrides` are keys of the scenario that the function relies on.
    """

    function: str
    options: Mapping[str, Any] = field(default_factory=dict)
    prefix: str = ""
    settings: str = ""
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def split(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The scenario's keys, and the function's checked options."""
        if fixed := sorted(set(values) & set(self.overrides)):
            raise InputError(f"{', '.join(fixed)}: cannot be set, since this job decides it")
        own = {key for key in values if self.prefix and key.startswith(self.prefix)}
        options = {key.removeprefix(self.prefix): values[key] for key in own}
        if own:
            checked_options(load_class(self.settings), options, self.prefix)
        rest = {key: values[key] for key in values if key not in own}
        return {**rest, **self.overrides}, options

    def run(
        self, source: str | Path, tables: Mapping[str, Any], mode: Mode, **more: Any
    ) -> dict[str, Any]:
        """`tables` replace those of `source`, and `mode` is the one that they name."""
        # A worker may outlive one definition of a user's mode, so the sender's is the one to use.
        MODES[tables["mode"]] = mode
        setup = load_trial(source, tables, quiet=True)
        return dict(load_class(self.function)(setup, **self.options, **more))


TRIAL = Job("feederflex_sims.trial:run_trial")
SIZE = Job(
    "feederflex_studies.sizing.study:size_point",
    prefix="size.",
    settings="feederflex_studies.sizing.settings:SizingOptions",
    overrides=EVERY_HOME,
)
JOBS = {"trial": TRIAL, "size": SIZE}


def find_job(name: str) -> Job:
    if name not in JOBS:
        raise InputError(f"--job: {name!r} is not one of {', '.join(JOBS)}")
    return JOBS[name]


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    return str(value) if isinstance(value, date | Path) else value


def is_importable(mode: Mode) -> bool:
    """False if a class exists only in this process: in a notebook, or inside a function."""
    paths = filter(None, (mode.policy, mode.strategy, mode.options))
    return not any(path.startswith("__main__:") or "<locals>" in path for path in paths)
