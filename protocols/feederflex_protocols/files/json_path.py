"""Values in somebody else's JSON, found by a path such as `emeters.0.power`."""

import json
import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def _dotted(path: str) -> str:
    if len(path) > 200 or path.startswith("$") or re.search(r"\[\d*\]", path):
        raise ValueError(f"{path!r:.60} is not a path such as 'data.0.power'")
    return path


# Keys and positions, with dots between them. The empty path is the whole.
JsonPath = Annotated[str, AfterValidator(_dotted)]


def parse_json(text: str | bytes) -> Any:
    """Raises `ValueError` with a cause that quotes nothing."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"not JSON: line {error.lineno}, column {error.colno}") from None
    except RecursionError:
        raise ValueError("nested too deeply") from None
    except ValueError:
        raise ValueError("not JSON") from None


def value_at(document: Any, path: str) -> Any:
    """Raises `ValueError` if it is not there. A last key may have dots of its own."""
    rest = path
    while rest:
        if isinstance(document, dict) and rest in document:
            return document[rest]
        key, _, rest = rest.partition(".")
        if isinstance(document, dict) and key in document:
            document = document[key]
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            keys = ", ".join(list(document)[:8]) if isinstance(document, dict) else ""
            keys = "".join(filter(str.isprintable, keys[:100]))
            raise ValueError(f"has no {path!r}" + (f", only {keys}" if keys else ""))
    return document


def number_in(value: Any) -> float:
    """A finite number, or the text of one. Raises `ValueError` for all else."""
    is_text = isinstance(value, str) and _NUMBER.fullmatch(value.strip())
    if (is_text or type(value) in (int, float)) and math.isfinite(number := float(str(value))):
        return number
    raise ValueError(f"{value!r:.40} is not a number")
