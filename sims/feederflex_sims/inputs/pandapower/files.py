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
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_sims.inputs.feeder_model import MAX_FILE_MB
from feederflex_sims.inputs.pandapower.net import PandapowerNet, Rows
from feederflex_sims.inputs.text import read_text

SIMBENCH_CODE = re.compile(r"(?:simbench:)?(\d-[A-Za-z_]+-[\w.]*-[\w.]*-\d-(?:no_)?sw)")
MAX_CELLS = 5_000_000


def read_pandapower_json(path: Path) -> PandapowerNet:
    text = read_text(path, MAX_FILE_MB)
    try:
        document = json.loads(text)
        if document["_class"] != "pandapowerNet":
            raise KeyError("_class")
        content = document["_object"]
        content = json.loads(content) if isinstance(content, str) else content
        profiles = _profiles(_frames(content.get("profiles") or {}).values())
        return PandapowerNet(str(path), _frames(content), float(content.get("f_hz", 50)), profiles)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(f"{path}: not a network written by pandapower.to_json") from None


def read_pandapower_excel(path: Path) -> PandapowerNet:
    try:
        sheets = _sheets(path)
        if "bus" not in sheets:
            raise InputError(f"{path}: it has no sheet 'bus', as pandapower.to_excel would write")
        parameters = next(iter(sheets.pop("parameters", {}).values()), {})
        profiles = _profiles(sheets.pop(n) for n in list(sheets) if n.endswith("_profiles"))
        return PandapowerNet(str(path), sheets, float(parameters.get("f_hz") or 50), profiles)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except Exception as error:  # noqa: BLE001 (openpyxl passes on whatever its parsers raise)
        raise InputError(f"{path}: not a workbook that can be read: {error}") from None


def read_simbench(code: str) -> PandapowerNet:
    try:
        import simbench
    except ImportError:
        raise InputError(
            f"{code}: SimBench codes need a package: pip install 'feederflex[simbench]'"
        ) from None
    if code not in simbench.collect_all_simbench_codes():
        raise InputError(f"{code}: not a SimBench code; one is 1-LV-rural1--0-sw")
    with warnings.catch_warnings(action="ignore"):
        net = simbench.get_simbench_net(code)
    tables = {
        name: _rows(frame.to_json(orient="split", double_precision=15))
        for name, frame in net.items()
        if hasattr(frame, "columns") and _is_input(name)
    }
    profiles = {
        name: frame[name].tolist()
        for frame in net.profiles.values()
        for name in frame.columns.drop("time")
    }
    return PandapowerNet(code, tables, float(net.f_hz), profiles)


def _is_input(table: str) -> bool:
    return not table.startswith(("res_", "_")) and not table.endswith(("_std_types", "dtypes"))


def _frames(content: Mapping[str, Any]) -> dict[str, Rows]:
    return {
        name: _rows(entry["_object"])
        for name, entry in content.items()
        if isinstance(entry, dict) and entry.get("_class") == "DataFrame" and _is_input(name)
    }


def _rows(text: str) -> Rows:
    table: dict[str, Any] = json.loads(text)
    return {
        index: dict(zip(table["columns"], values, strict=True))
        for index, values in zip(table["index"], table["data"], strict=True)
    }


def _profiles(tables: Iterable[Rows]) -> dict[str, Sequence[float]]:
    return {
        name: [row[name] for row in rows.values()]
        for rows in tables
        for name in next(iter(rows.values()), {})
        if name != "time"
    }


def _sheets(path: Path) -> dict[str, Rows]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_MB * 1e6:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_MB} MB")
    sheets: dict[str, Rows] = {}
    cells = 0
    with closing(load_workbook(path, read_only=True, data_only=True)) as book:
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
