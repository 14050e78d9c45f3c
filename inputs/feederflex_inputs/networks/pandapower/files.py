"""The tables of a pandapower network, read as plain data.

pandapower's own `from_json` and `from_excel` import whatever modules a file names, which input must
not do.
"""

import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from feederflex_inputs.cache import cached
from feederflex_inputs.networks.feeder_model import MAX_FILE_MB
from feederflex_inputs.networks.pandapower.net import (
    PROFILE_STEP_S,
    SWITCH_R_OVER_X,
    PandapowerNet,
    Rows,
)
from feederflex_inputs.phrases import listed
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import DAY_S
from feederflex_protocols.files.text import read_text

SIMBENCH_CODE = re.compile(r"(?:simbench:)?(\d-[A-Za-z_]+-[\w.]*-[\w.]*-\d-(?:no_)?sw)")
MAX_CELLS = 5_000_000
FORMATS = (
    "an OpenDSS script (.dss, .txt), a pandapower file (.json, .xlsx), a folder of CSV tables"
    " (lines.csv and homes.csv, or PyPSA's)"
)
# The options of pandapower's power flow that change the circuit, and their defaults.
_OPTIONS = {
    "consider_line_temperature": False,
    "tdpf": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": SWITCH_R_OVER_X,
    "trafo_model": "t",
}


def read_pandapower_json(path: Path) -> PandapowerNet:
    text = read_text(path, MAX_FILE_MB)
    try:
        document = json.loads(text)
        if document["_class"] != "pandapowerNet":
            raise KeyError("_class")
        content = document["_object"]
        content = json.loads(content) if isinstance(content, str) else content
        profiles = _frames(path, content.get("profiles") or {}).values()
        return _network(path, _frames(path, content), content, profiles)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        cause = f"not a network written by pandapower.to_json. A feeder is {FORMATS}"
        raise InputError(f"{path}: {cause}") from None


def read_pandapower_excel(path: Path) -> PandapowerNet:
    try:
        sheets = _sheets(path)
        parameters, options = (
            next(iter(sheets.pop(name, {}).values()), {})
            for name in ("parameters", "user_pf_options")
        )
        profiles = [sheets.pop(name) for name in list(sheets) if name.endswith("_profiles")]
        return _network(path, sheets, {**parameters, "user_pf_options": options}, profiles)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except Exception as error:  # noqa: BLE001 (openpyxl passes on whatever its parsers raise)
        raise InputError(f"{path}: not a workbook that can be read: {error}") from None


def read_simbench(code: str) -> PandapowerNet:
    """The package takes seconds and imports pandapower, so its answer is kept."""
    try:
        versions = version("simbench"), version("pandapower")
    except PackageNotFoundError:
        raise InputError(
            f"{code}: SimBench codes need a package: pip install 'feederflex[simbench]'"
        ) from None
    return cached(PandapowerNet, (code, versions), lambda: _from_simbench(code))


def _from_simbench(code: str) -> PandapowerNet:
    import simbench

    if code not in simbench.collect_all_simbench_codes():
        raise InputError(f"{code}: not a SimBench code; one is 1-LV-rural1--0-sw")
    with warnings.catch_warnings(action="ignore"):
        net = simbench.get_simbench_net(code)
    tables = {
        name: _rows(frame.to_json(orient="split", double_precision=15), code)
        for name, frame in net.items()
        if hasattr(frame, "columns") and _is_input(name)
    }
    profiles = {
        name: frame[name].tolist()
        for frame in net.profiles.values()
        for name in frame.columns.drop("time")
    }
    return PandapowerNet(code, tables, float(net.f_hz), profiles)


def _network(
    path: Path, tables: dict[str, Rows], settings: Mapping[str, Any], profiles: Iterable[Rows]
) -> PandapowerNet:
    """`settings` are the network's entries that are not tables."""
    notes = _version_notes(path, str(settings.get("version")), tables.get("trafo", {}))
    options = settings.get("user_pf_options") or {}
    if changed := [key for key, plain in _OPTIONS.items() if options.get(key, plain) != plain]:
        notes.append(f"these user_pf_options are not applied: {', '.join(changed)}")
    # Before pandapower 3, the buses' places had a table of their own.
    places = {
        index: {"geo": json.dumps({"coordinates": [row.get("x"), row.get("y")]})}
        for index, row in tables.get("bus_geodata", {}).items()
    }
    tables["bus"] = {
        index: row if row.get("geo") else {**row, **places.get(index, {})}
        for index, row in tables.get("bus", {}).items()
    }
    frequency_hz = float(settings.get("f_hz") or 50)
    return PandapowerNet(str(path), tables, frequency_hz, _profiles(path, profiles), tuple(notes))


def _version_notes(path: Path, written: str, transformers: Rows) -> list[str]:
    release = tuple(map(int, re.findall(r"\d+", written)[:2]))
    if not release:
        return []
    if release < (2,):  # It has kW for MW, and generation is negative.
        raise InputError(f"{path}: written by pandapower {written}; save it with a newer one")
    if release >= (4,):
        return [f"written by pandapower {written}, and read as a file of pandapower 3"]
    if release < (3, 4) and any(row.get("mag0_percent") for row in transformers.values()):
        return [
            f"mag0_percent is read as a percentage, as in pandapower since 3.4; {written}, which"
            " wrote the file, took it as a ratio, so it may need multiplying by 100"
        ]
    return []


def _is_input(table: str) -> bool:
    return not table.startswith(("res_", "_")) and not table.endswith(("_std_types", "dtypes"))


def _frames(path: Path, content: Mapping[str, Any]) -> dict[str, Rows]:
    return {
        name: _rows(entry["_object"], f"{path}, table {name}")
        for name, entry in content.items()
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame" and _is_input(name)
    }


def _rows(text: str, place: str) -> Rows:
    table: dict[str, Any] = json.loads(text)
    if len(set(table["index"])) < len(table["index"]):
        raise InputError(f"{place}: two rows have one index")
    return {
        index: dict(zip(table["columns"], values, strict=True))
        for index, values in zip(table["index"], table["data"], strict=True)
    }


def _profiles(path: Path, tables: Iterable[Rows]) -> dict[str, Sequence[float]]:
    columns: dict[str, Sequence[Any]] = {}
    for rows in tables:
        columns |= {k: [row[k] for row in rows.values()] for k in next(iter(rows.values()), {})}
        times_s = [_time_of_day_s(time) for time in columns.pop("time", ())[:2]]
        if times_s not in ([], [0], [0, PROFILE_STEP_S]):
            cause = "they should be in quarter hours from midnight, as SimBench's are"
            raise InputError(f"{path}: profiles, column time: {cause}")
    return columns


def _time_of_day_s(time: Any) -> float | None:
    if isinstance(time, int):  # pandas writes a date to JSON in milliseconds
        return time / 1000 % DAY_S
    clock = re.search(r"(\d\d?):(\d\d)", str(time))
    return 3600 * int(clock[1]) + 60 * int(clock[2]) if clock else None


def _sheets(path: Path) -> dict[str, Rows]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_MB * 1e6:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_MB} MB")
    sheets: dict[str, Rows] = {}
    cells = 0
    with closing(load_workbook(path, read_only=True, data_only=True)) as book:
        if "bus" not in book.sheetnames:
            raise InputError(
                f"{path}: not a pandapower workbook, which has a sheet 'bus'; this one has"
                f" {listed(book.sheetnames)}. A feeder is {FORMATS}; see docs/feeders.md"
            )
        for sheet in filter(lambda each: _is_input(each.title), book.worksheets):
            sheet.reset_dimensions()
            lines = sheet.iter_rows(values_only=True)
            columns = [str(name).strip() for name in next(lines, ())[1:]]
            rows: dict[int, dict[str, Any]] = {}
            for number, line in enumerate(lines, 2):
                if (cells := cells + 1 + max(len(line), len(columns))) > MAX_CELLS:
                    raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
                if any(value is not None for value in line):
                    if line[0] is None or line[0] in rows:
                        place = f"{path}, sheet {sheet.title}, row {number}"
                        raise InputError(f"{place}: the first column needs an index of its own")
                    given = dict(zip(columns, line[1:], strict=False))
                    rows[line[0]] = dict.fromkeys(columns) | given
            sheets[sheet.title] = rows
    return sheets
