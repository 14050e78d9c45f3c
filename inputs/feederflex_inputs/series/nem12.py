"""NEM12, the Australian market's format for interval meter data, through nemreader."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from feederflex_inputs.series.cells import separator_of, split_rows
from feederflex_inputs.series.model import Column, Readings
from feederflex_inputs.series.opening import Text
from feederflex_inputs.series.options import Source
from feederflex_inputs.series.units import Kind, Unit, unit_in

# The format is in market time all year, wherever the meter is.
_MARKET_TIME = "+10:00"
# By a channel's first letter. The format speaks from the grid's side, and this from the home's.
_KINDS: dict[str, Kind] = {**dict.fromkeys("ABC", "export"), **dict.fromkeys("DEF", "import")}


def is_nem12(text: Text) -> bool:
    rows = split_rows(text.head[:5000], separator_of(text.head), 12)
    leads = [row[0] for row in rows if len(row) > 7]
    return "200" in leads and any(row[0] == "300" and len(row[1]) == 8 for row in rows if row[7:])


def nem12_readings(text: Text) -> Iterator[Readings]:
    from nemreader.nem_reader import parse_nem12_rows

    source = text.source
    rows, lines = _checked(source, split_rows(text.whole(), separator_of(text.head)))
    logging.getLogger("nemreader").setLevel(logging.CRITICAL)  # `_checked` covers what matters.
    try:
        meters = parse_nem12_rows(rows).readings
    except (ValueError, AttributeError, ZeroDivisionError) as error:
        raise source.fault(f"not valid NEM12: {error}") from None
    for meter, channels in meters.items():
        for suffix, reads in channels.items():
            name = suffix if len(meters) == 1 else f"{meter} {suffix}"
            units = {uom: unit_in(uom) for uom in {read.uom for read in reads}}
            scales = {uom: u.scale for uom, u in units.items() if u and u.quantity == "energy"}
            if not reads or len(scales) < len(units):
                source.note(f"skipped {name}, which is not active energy")
                continue
            values = np.array([read.read_value for read in reads], dtype=float)
            values *= [np.nan if r.quality_method == "N" else scales[r.uom] for r in reads]
            kind = _KINDS.get(suffix[:1].upper(), "net")
            yield Readings(
                np.array([read.t_start for read in reads], "datetime64[s]").astype(float),
                np.full(len(reads), np.nan),
                np.array(lines[meter, suffix]),
                [Column(name, Unit("energy"), kind, values, counter=False)],
                np.array([(read.t_end - read.t_start).total_seconds() for read in reads]),
                zone=_MARKET_TIME,
            )


def _checked(
    source: Source, rows: list[list[str]]
) -> tuple[list[list[str]], dict[tuple[str, str], list[int]]]:
    """The records, and the line of each reading by meter and channel.

    nemreader skips a short day and blanks a spoilt value, where a user should be told.
    """
    count, channel, records = 0, ("", ""), []
    lines: dict[tuple[str, str], list[int]] = {}
    for line, row in enumerate(rows, 1):
        kind = row[0] if row else ""
        if kind == "200":
            if not re.fullmatch(r"[1-9]\d{0,2}", "".join(row[8:9])):
                raise source.fault("the ninth field must be the interval in minutes", line)
            count, channel = 1440 // int(row[8]), (row[1], row[4])
        if kind == "300":
            figures = [cell.replace(",", ".") for cell in row[2 : 2 + count]]
            whole = len(figures) == count and "".join(row[2 + count : 3 + count])[:1].isalpha()
            if not whole or not all(re.fullmatch(r"(-?\d*\.?\d*([eE]-\d+)?)", f) for f in figures):
                raise source.fault(f"a NEM12 day needs {count} numbers, then a quality flag", line)
            row = [*row[:2], *figures, *row[2 + count :]]
            lines.setdefault(channel, []).extend([line] * count)
        elif kind not in ("100", "200", "400", "500", "900") and len(list(filter(None, row))) > 7:
            raise source.fault(f"{kind!r:.20} is not a NEM12 record type", line)
        records.append(row if kind in ("200", "300", "400") else [])
    return records, lines
