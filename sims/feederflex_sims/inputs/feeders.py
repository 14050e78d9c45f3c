"""Finds a feeder by its bundled name or its path."""

from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_sims.inputs.cigre import cigre_lv
from feederflex_sims.inputs.feeder_model import FeederModel
from feederflex_sims.inputs.pandapower_json import read_pandapower_json
from feederflex_sims.inputs.pandapower_model import PandapowerFeeder
from feederflex_sims.inputs.pandapower_net import PandapowerNet


def _european_lv() -> PandapowerNet:
    """The file behind `pandapower.networks.ieee_european_lv_asymmetric`.

    The IEEE transformer has no zero-sequence magnetising branch to speak of. The file says so with
    a magnetising impedance of 100 times the leakage, in a field that is read as a percentage.
    """
    file = "pandapower/networks/IEEE_European_LV_On_Peak_566.json"
    net = read_pandapower_json(Path(str(distribution("pandapower").locate_file(file))))
    transformers = {k: {**row, "mag0_percent": 10_000} for k, row in net.tables["trafo"].items()}
    return replace(net, tables={**net.tables, "trafo": transformers})


BUNDLED_FEEDERS: dict[str, Callable[[], PandapowerNet]] = {
    "european-lv": _european_lv,
    "cigre-lv": cigre_lv,
}


def locate_feeder(source: str, folder: Path) -> str:
    """A bundled name as it is, or a path from `folder`."""
    return source if source in BUNDLED_FEEDERS else str(folder / source)


def read_feeder(source: str) -> FeederModel:
    if source in BUNDLED_FEEDERS:
        return PandapowerFeeder(BUNDLED_FEEDERS[source]())
    if Path(source).suffix.lower() != ".json":
        raise InputError(
            f"{source}: a feeder is a pandapower .json file or one of: {', '.join(BUNDLED_FEEDERS)}"
        )
    return PandapowerFeeder(read_pandapower_json(Path(source)))


def restore_feeder(content: dict[str, Any], origin: str) -> FeederModel:
    """The inverse of `FeederModel.to_json`."""
    return PandapowerFeeder.from_json(content, origin)
