"""The tables of a pandapower JSON file, read as plain data.

pandapower's own `from_json` imports whatever modules a file names, which input must not do.
"""

import json
from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_sims.inputs.pandapower_net import PandapowerNet, Rows
from feederflex_sims.inputs.text import read_text

MAX_FILE_MB = 100


def read_pandapower_json(path: Path) -> PandapowerNet:
    text = read_text(path, MAX_FILE_MB)
    try:
        document = json.loads(text)
        if document["_class"] != "pandapowerNet":
            raise KeyError("_class")
        content = document["_object"]
        content = json.loads(content) if isinstance(content, str) else content
        tables = {
            name: _rows(entry["_object"])
            for name, entry in content.items()
            if isinstance(entry, dict)
            and entry.get("_class") == "DataFrame"
            and not name.startswith(("res_", "_"))
        }
        return PandapowerNet(str(path), tables, float(content.get("f_hz", 50)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError(f"{path}: not a network written by pandapower.to_json") from None


def _rows(text: str) -> Rows:
    table: dict[str, Any] = json.loads(text)
    return {
        index: dict(zip(table["columns"], values, strict=True))
        for index, values in zip(table["index"], table["data"], strict=True)
    }
