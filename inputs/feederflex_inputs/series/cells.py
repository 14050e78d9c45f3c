"""Finds the table in a text: its separator, its headings, its rows and how it writes numbers."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from feederflex_inputs.phrases import counted
from feederflex_inputs.series.calendar_text import DATED, NUMBER
from feederflex_inputs.series.model import Rows
from feederflex_inputs.series.opening import Text
from feederflex_inputs.series.options import MAX_SERIES, Source
from feederflex_inputs.series.preamble import first_data_row, headings_and_title, is_data
from feederflex_physics.arrays import Booleans, Floats

BLANKS = [
    *("", "-", "--", "?", "nan", "na", "n/a", "#n/a", "n/e"),
    *("null", "none", "unknown", "unavailable"),
]
_SEPARATORS = "\t;|, "
_SAMPLE_ROWS = 300
# Rounding the last binary digit correctly halves the speed, which only large files feel.
_EXACT_BELOW_BYTES = 5_000_000


@dataclass(frozen=True)
class Table:
    """`body` has numbered columns, and its index is the line. `prose` is title and footer."""

    source: Source
    headings: list[list[str]]
    prose: list[str]
    body: pd.DataFrame
    decimal: str
    date_column: int | None

    @property
    def lines(self) -> Rows:
        return self.body.index.to_numpy()

    def heading(self, column: int) -> str:
        return " ".join(filter(None, (row[column] for row in self.headings)))

    def legends(self, heading: str) -> list[str]:
        """What the prose says of a column: `G: irradiance (W/m2)`, or `time in UTC, power in W`."""
        name, found = heading.lower(), []
        for line in self.prose if name else ():
            if name not in line.lower():
                continue
            if entry := re.match(rf"[#\s]*{re.escape(name)}( units?)?(:|\s\s)(.*)", line, re.I):
                found.append(entry[3])
            phrase = rf'(?:^|[,;:#{{]) *"?{re.escape(name)}"?(?: in |: *")([^,;"]+)'
            found += re.findall(phrase, line, re.IGNORECASE)
        return found

    @cached_property
    def missing_codes(self) -> list[float]:
        """As in `The value for missing data: -999`."""
        found = (re.search(r"(?i:missing|no.?data).*?(-99+)\b", line) for line in self.prose)
        return [float(each[1]) for each in found if each]

    def texts(self, column: int) -> "pd.Series[str]":
        codes, distinct = pd.factorize(self.body[column])
        cleaned = [_clean(str(value)) for value in distinct.tolist()]
        return pd.Series(np.array([*cleaned, ""], dtype=object)[codes], self.body.index)

    def numbers(self, column: int) -> tuple[Floats, Booleans]:
        """The values, and where a cell is neither a number nor blank."""
        cells = self.body[column]
        if cells.dtype.kind in "fiu":
            values = cells.to_numpy(float)
            return values, np.isinf(values)
        codes, distinct = pd.factorize(cells)
        parsed = [number_in(cell, self.decimal) for cell in distinct.tolist()]
        values = np.array([*parsed, np.nan])[codes]
        return values, np.isinf(values)


def _clean(cell: str) -> str:
    cell = cell.strip().lstrip("\ufeff")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def number_in(cell: object, decimal: str) -> float:
    """NaN for a blank, and infinity for what is not a number."""
    if type(cell) in (int, float):
        return float(str(cell))
    text = unicodedata.normalize("NFKC", _clean(str(cell))).replace("−", "-")
    if text.lower() in BLANKS:
        return np.nan
    group = "[" + ("." if decimal == "," else ",") + "' \xa0\u202f’]"
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{decimal}]\d*)?", text):
        text = re.sub(group, "", text)
    if not re.fullmatch(rf"[-+]?(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][-+]?\d+)?", text):
        return np.inf
    return float(text.replace(",", "."))


def split_rows(text: str, separator: str, limit: int | None = None) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [[_clean(cell) for cell in row] for row in islice(reader, limit)]


def separator_of(head: str) -> str:
    """The first of `_SEPARATORS` that splits most rows of figures."""
    if declared := re.match(r'"?sep=(.)', head, re.IGNORECASE):
        return declared[1]
    lines = [re.sub('"[^"]*"', "0", line) for line in head.split("\n", _SAMPLE_ROWS)[:-1] or [head]]
    figures = [line for line in lines if DATED.match(line)]
    figures = figures or [line for line in lines if re.search(r"\d", line)]
    lines = [line.strip(" ") for line in figures]
    common = [s for s in _SEPARATORS if sum(s in line for line in lines) > len(lines) / 2]

    def frees_numbers(separator: str) -> bool:
        """A bar or a semicolon may be only part of a remark."""
        cells = (cell.strip() for line in lines for cell in line.split(separator, 50))
        return any(not cell or NUMBER.fullmatch(cell) for cell in cells)

    return next(filter(frees_numbers, (s for s in common if s != " ")), [*common, ","][0])


def read_table(text: Text) -> Table:
    source, separator = text.source, separator_of(text.head)
    if text.head.partition("\n")[0].count(separator) > MAX_SERIES + 10:
        raise source.fault(f"more than the limit of {MAX_SERIES:,} series")
    rows = split_rows(text.head, separator, _SAMPLE_ROWS)
    first, date_column = first_data_row(source, rows)
    data = [row for row in rows[first:] if is_data(row, date_column)]
    width = Counter(map(len, data)).most_common(1)[0][0]
    headings, title = headings_and_title(rows[:first], width, date_column)
    named = max((k + 1 for row in headings for k, cell in enumerate(row) if cell), default=0)
    if headings and len(headings[-1]) == width and all(row[-1] for row in data):
        named = width  # The last heading is blank.
    if headings and text.sheet is None and any(any(row[named:]) for row in data):
        width = named  # Most likely decimal commas between commas, which `_whole_rows` refuses.
    ending = split_rows("\n".join((text.head + "\n" + text.tail).split("\n")[-60:]), separator)
    decimal = _decimal(text, separator, first, date_column)
    widest = max(named, *map(len, rows[first:] + ending[-50:]))
    body = _body(text, separator, decimal, first, widest, date_column)
    body, footer = _without_footer(source, body, headings, date_column)
    _whole_rows(text, separator, body, width, max(width, named))
    width = max(width, named)
    headings = [(row + [""] * width)[:width] for row in headings]
    return Table(source, headings, title + footer, body.iloc[:, :width], decimal, date_column)


def _decimal(text: Text, separator: str, first: int, date_column: int | None) -> str:
    source = text.source
    if source.options.decimal:
        return "." if source.options.decimal == "point" else ","
    sample = text.head.split("\n", first)[-1]
    if separator == "," and '"' not in sample:
        return "."
    votes: Counter[str] = Counter()
    doubtful = ""
    for row in split_rows(sample, separator):
        for cell in row if is_data(row, date_column) else ():
            cell = re.sub(r"(?<=\d) ?[kKM]?[Ww]h?$", "", cell)
            marks = re.findall("[.,]", cell)
            if not marks or not NUMBER.fullmatch(cell) or DATED.match(cell):
                continue
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                doubtful = cell if "," not in doubtful else doubtful
            elif marks.count(marks[-1]) == 1:
                votes[marks[-1]] += 1
        if votes.total() > _SAMPLE_ROWS:
            break
    if votes:
        return votes.most_common(1)[0][0]
    if doubtful and (separator != "," or "," in doubtful):
        raise source.fault(
            f"the mark in {doubtful} could set off decimals or thousands; give"
            f" {source.option('decimal', 'point')} or {source.option('decimal', 'comma')}"
        )
    return "," if separator == ";" else "."


def _body(
    text: Text, separator: str, decimal: str, first: int, width: int, date_column: int | None
) -> pd.DataFrame:
    as_text = range(width) if decimal == separator else [] if date_column is None else [date_column]
    with text.open() as file, warnings.catch_warnings(action="ignore"):
        next(islice(csv.reader(file, delimiter=separator), first, first), None)
        try:
            body = pd.read_csv(
                file,
                sep=separator,
                names=range(width),
                decimal="." if decimal == separator else decimal,
                dtype=dict.fromkeys(as_text, object),
                keep_default_na=False,
                na_values=["", "NaN", "nan"],
                skip_blank_lines=False,
                skipinitialspace=True,
                float_precision="round_trip" if text.size < _EXACT_BELOW_BYTES else None,
            )
        except pd.errors.ParserError as error:
            if wide := re.search(r"in line (\d+), saw (\d+)", str(error)):
                cause = f"{wide[2]} values for {width} columns"
                raise text.source.fault(cause, first + int(wide[1])) from None
            raise text.source.fault("a quotation mark is never closed") from None
    body.index = pd.RangeIndex(first + 1, first + 1 + len(body))
    return body


def _without_footer(
    source: Source, body: pd.DataFrame, headings: list[list[str]], date_column: int | None
) -> tuple[pd.DataFrame, list[str]]:
    """Also drops empty rows, comments and repeated headings. Any other row has to be read."""

    def cells(position: int) -> list[str]:
        return ["" if pd.isna(cell) else _clean(str(cell)) for cell in body.iloc[position]]

    end, footer = len(body), []
    while end > 1 and (_is_total(row := cells(end - 1)) or not is_data(row, date_column)):
        lead = row[date_column or 0]
        if lead[:1].isdigit() and any(map(NUMBER.fullmatch, row)):
            break
        if any(map(NUMBER.fullmatch, row)):
            source.note(f"line {body.index[end - 1]} has no time, and was taken for a footer")
        footer.append(", ".join(filter(None, row)))
        end -= 1
    body = body.iloc[:end]
    leads = body[date_column or 0].to_numpy()
    if leads.dtype == object:
        # Text sorts after the digits, and blanks and comments before them.
        filled = np.where(pd.isna(leads), "", leads).astype("U1")
        odd = np.flatnonzero((filled < "0") | (filled > "9"))
    else:
        odd = np.flatnonzero(pd.isna(leads))
    named = [[cell for cell in row if cell] for row in headings]
    dropped = []
    for position, raw in zip(odd.tolist(), body.iloc[odd].to_numpy(object), strict=True):
        found = [text for cell in raw if pd.notna(cell) and (text := _clean(str(cell)))]
        if not found or found in named or found[0].startswith("#"):
            dropped.append(position)
    if dropped and date_column is None:
        source.note(f"skipped {counted(len(dropped), 'empty row')}, which took up no time")
    return (body.drop(body.index[dropped]) if dropped else body), footer


def _is_total(row: list[str]) -> bool:
    totals = re.fullmatch(r"(?i)(totals?|totaal|sum|summe|gesamt|average|mean):?", row[0])
    return bool(totals) and not any(map(DATED.match, row))


def _whole_rows(text: Text, separator: str, body: pd.DataFrame, least: int, most: int) -> None:
    """A row with a cell too many or too few would put values under the wrong headings."""
    beyond = body.iloc[:, most:].notna().any(axis=1).to_numpy()
    suspects = set(body.index[beyond | body[least - 1].isna().to_numpy()])
    if not suspects or text.sheet is not None:
        return
    with text.open() as file:
        for line, row in enumerate(csv.reader(file, delimiter=separator, skipinitialspace=True), 1):
            if line in suspects and (len(row) < least or any(map(str.strip, row[most:]))):
                raise text.source.fault(f"{len(row)} values for {most} columns", line)
