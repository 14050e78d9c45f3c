"""Finds a feeder by its bundled name, its SimBench code or its path."""

from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from feederflex_inputs.networks.cigre import cigre_lv
from feederflex_inputs.networks.feeder_model import FeederModel
from feederflex_inputs.networks.feeder_tables import read_feeder_tables
from feederflex_inputs.networks.joining import joined
from feederflex_inputs.networks.opendss.model import OpenDssFeeder
from feederflex_inputs.networks.pandapower.files import (
    FORMATS,
    SIMBENCH_CODE,
    read_pandapower_excel,
    read_pandapower_json,
    read_simbench,
)
from feederflex_inputs.networks.pandapower.model import PandapowerFeeder
from feederflex_inputs.networks.pandapower.net import PandapowerNet
from feederflex_inputs.networks.pypsa.folder import is_pypsa, read_pypsa
from feederflex_inputs.networks.radial_18 import radial_18
from feederflex_physics.errors import InputError
from feederflex_protocols.files.text import find_path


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
    "radial-18": radial_18,
}


def is_named_feeder(source: str) -> bool:
    """A bundled name or a SimBench code, and so not a path."""
    return source in BUNDLED_FEEDERS or SIMBENCH_CODE.fullmatch(source) is not None


def locate_feeder(source: str, folder: Path) -> str:
    """A name as it is, or a path from `folder`."""
    if is_named_feeder(source):
        return source
    path = find_path(folder, source)
    return str(path.absolute() if is_named_feeder(str(path)) else path)


def read_feeder(source: str, transformer: str | None = None) -> FeederModel:
    """`transformer` names one feeder of a network that has several."""
    if source in BUNDLED_FEEDERS:
        return replace(PandapowerFeeder.select(BUNDLED_FEEDERS[source](), transformer), warnings=())
    if code := SIMBENCH_CODE.fullmatch(source):
        return PandapowerFeeder.select(read_simbench(code[1]), transformer)
    path = Path(source)
    match ".csv" if path.is_dir() else path.suffix.lower():
        case ".dss" | ".txt":
            return OpenDssFeeder.read(path, transformer)
        case ".json":
            return PandapowerFeeder.select(read_pandapower_json(path), transformer, path)
        case ".xlsx":
            return PandapowerFeeder.select(read_pandapower_excel(path), transformer, path)
        case ".csv" if is_pypsa(path):
            return read_pypsa(path, transformer)
        case ".csv":
            return read_feeder_tables(path, transformer)
    absent = "" if path.exists() else "no such file or folder; "
    if path.suffix.lower() in (".nc", ".h5"):
        absent += "from PyPSA, write it with export_to_csv_folder; "
    raise InputError(
        f"{source}: {absent}a feeder is {FORMATS}, a SimBench code, or one of:"
        f" {', '.join(BUNDLED_FEEDERS)}"
    )


def restore_feeder(content: dict[str, Any], origin: str) -> FeederModel:
    """The inverse of `FeederModel.to_json`. The content is checked as a user's file would be."""
    try:
        if content["kind"] == "opendss":
            return joined(OpenDssFeeder.from_json(content, origin), content.get("houses", "none"))
        if content["kind"] == "pandapower":
            return joined(
                PandapowerFeeder.from_json(content, origin), content.get("houses", "none")
            )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        pass
    raise InputError(f"{origin}: not a feeder as this version of feederflex stores one")
