"""Checks what a sizing study is asked for, before anything is solved."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_protocols.files.validation import checked_options
from feederflex_sims.scenario.setup import Setup, load_setup
from feederflex_studies.sizing.settings import EVERY_HOME, SizingOptions


def checked_study(
    source: str | Path, overrides: Mapping[str, Any], **given: Any
) -> tuple[Setup, SizingOptions]:
    """An option that is `None` takes its default."""
    stated = {name: value for name, value in given.items() if value is not None}
    options = checked_options(SizingOptions, stated)
    if "battery.homes" in overrides:
        raise InputError("battery.homes: the study chooses them; --buses gives the candidates")
    return load_setup(source, {**overrides, **EVERY_HOME}), options
