"""A small CSV table as checked records, whatever its separator, title rows and letter case."""

import csv
import io
import re
from pathlib import Path
from typing import Annotated, ClassVar, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from feederflex_inputs.networks.feeder_model import MAX_FILE_MB
from feederflex_physics.errors import InputError
from feederflex_protocols.files.text import read_text
from feederflex_protocols.files.validation import Faults

_TITLE_ROWS = 20


def _as_letters(text: str) -> str:
    letters = re.sub(r"[l\s,.+]", "", text.lower()).translate(str.maketrans("123", "abc"))
    if not letters or set(letters) - set("abc"):
        raise ValueError(f"should be a, b, c or abc (or 1, 2, 3, or L1, L2, L3), not {text!r}")
    return "".join(sorted(set(letters)))


PhaseLetters = Annotated[str, AfterValidator(_as_letters)]


class Row(BaseModel):
    """`synonyms` are other titles of its fields. Columns that match `ignored` need no note.

    In an `indexed` table the first column is `name`, whatever its title.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    synonyms: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("from", "bus1"), "from_bus"),
        **dict.fromkeys(("to", "bus2"), "to_bus"),
        **dict.fromkeys(("home", "household", "line"), "name"),
        **{f"{part}_ohm_km": f"{part}_ohm_per_km" for part in ("r", "x", "r0", "x0")},
        "phases": "phase",
        "max_i_a": "rating_a",
    }
    ignored: ClassVar[str] = "length_km"
    indexed: ClassVar[bool] = False


R = TypeVar("R", bound=Row)


def read_rows(
    path: Path, kind: type[R], limit: int, notes: list[str], may_be_empty: bool = False
) -> list[R]:
    """A CSV table whose columns are the fields of `kind`. Unused columns are noted."""
    text = re.sub("\r\n?", "\n", read_text(path, MAX_FILE_MB, legacy=True))
    start, separator, columns = _header(text, kind, path)
    others = (name for name in columns if name and name not in kind.model_fields)
    if unknown := [name for name in others if not re.fullmatch(kind.ignored, name)]:
        notes.append(f"{path.name}: these columns are not used: {', '.join(unknown)}")
    body = "".join(text.split("\n", start)[start:])
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    faults, rows = Faults(str(path)), []
    try:
        for count, cells in enumerate(filter(lambda cells: "".join(cells).strip(), reader), 1):
            if count > limit:
                raise InputError(f"{path}: more rows than the limit of {limit:,}")
            place = f"line {start + reader.line_num}"
            if len(cells) < len(columns) or any(map(str.strip, cells[len(columns) :])):
                faults.add(place, f"{len(cells)} cells under {len(columns)} column titles")
                continue
            try:
                rows.append(_row(kind, dict(zip(columns, cells, strict=False)), separator))
            except ValidationError as error:
                faults.add_validation(error, place)
    except csv.Error as error:
        faults.add(f"line {start + reader.line_num}", str(error))
    faults.raise_any()
    if not (rows or may_be_empty):
        raise InputError(f"{path}: it has no rows")
    return rows


def _column(title: str, kind: type[Row]) -> str:
    name = "_".join(re.findall("[a-z0-9]+", title.lower().replace("ω", "ohm")))
    return kind.synonyms.get(name, name)


def _header(text: str, kind: type[Row], path: Path) -> tuple[int, str, list[str]]:
    """Its line number, its separator and its columns."""
    first = text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]
    number, separator, columns = max(
        (
            (number, separator, [_column(title, kind) for title in line.split(separator, 1000)])
            for number, line in enumerate(first, 1)
            for separator in ",;\t|"
        ),
        key=lambda each: len(kind.model_fields.keys() & each[2]),
    )
    if kind.indexed and "name" not in columns:
        columns = ["name", *columns[1:]]
    given = ["length_m" if name == "length_km" else name for name in columns]
    faults = Faults(f"{path}, line {number}")
    for name, field in kind.model_fields.items():
        if given.count(name) > 1 or (field.is_required() and name not in given):
            faults.add(f"column {name}", "given twice" if name in given else "missing")
    faults.raise_any()
    return number, separator, columns


def _row(kind: type[R], cells: dict[str, str], separator: str) -> R:
    given = {name: cell.strip() for name, cell in cells.items() if cell.strip()}
    for name, cell in given.items():
        is_number = name not in kind.model_fields or kind.model_fields[name].annotation is not str
        # Among commas, "1,250" could as well be over a thousand, and so is left to be refused.
        doubtful = separator != ";" and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell)
        if is_number and not doubtful:
            given[name] = cell.replace(",", ".")
    if "length_km" in given:
        given["length_m"] = given["length_km"]
    row = kind.model_validate(given)
    if "length_km" in given and "length_m" in kind.model_fields:
        return row.model_copy(update={"length_m": 1000 * row.model_dump()["length_m"]})
    return row
