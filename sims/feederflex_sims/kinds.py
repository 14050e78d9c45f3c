"""A trial runs on a feeder or on an island. This is where it is given the parts for either."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feederflex_sims.island.ledger import IslandLedger
from feederflex_sims.island.setup import load_island
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.plants.island import IslandPlant
from feederflex_sims.results.totals import FeederLedger
from feederflex_sims.scenario.reading import read_document
from feederflex_sims.scenario.setup import BaseSetup, Setup, load_setup


def load_trial(
    source: str | Path, overrides: Mapping[str, Any] | None = None, quiet: bool = False
) -> BaseSetup:
    """Like `load_setup`, which refuses an island."""
    if (document := read_document(source, overrides or {})).is_island:
        return load_island(document, quiet)
    return load_setup(source, overrides, quiet)


def open_plant(setup: Any) -> Plant | IslandPlant:
    return Plant(setup) if isinstance(setup, Setup) else IslandPlant(setup)


def open_ledger(setup: Any) -> FeederLedger | IslandLedger:
    return FeederLedger(setup) if isinstance(setup, Setup) else IslandLedger(setup)
