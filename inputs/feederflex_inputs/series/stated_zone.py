"""The time zone that a table states: in a heading, in its title or footer, or in a column."""

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np

from feederflex_inputs.series.calendar_text import offset_s, offset_text
from feederflex_inputs.series.cells import BLANKS, Table
from feederflex_inputs.series.units import says, words
from feederflex_physics.arrays import Floats

_SUMMER_TIME_ZONES = {
    "cet cest|mez mesz": "Europe/Brussels",
    "gmt bst": "Europe/London",
    "eet eest": "Europe/Athens",
    "wet west": "Europe/Lisbon",
}
OPEN_METEO = "(?i:utc.offset.seconds): "
_KEY = r"time.?zone|tz|zeitzone|tijdzone|fuseau horaire|utc.?offset|time reference"
_KEYED = re.compile(
    rf"(?<!local )\b(?:{_KEY})\b\W*?(?:\(\w+\))?[\s\"']*[:=,][\s,\"']*([^,;\"]+)", re.I
)
_ALL_TIMES = re.compile(r"\b(?:times?|time ?stamps?|dates?)\b[^,;]*?\b(?:in|are) ([^,;]+)", re.I)
# TMY3 has no titles on its first line: number, name, state, zone, latitude, longitude, height.
_TMY3 = re.compile(r"\d{6}, .+, \w\w, (-?\d\d?(?:[.,]\d+)?)(, -?\d+([.,]\d+)?){3}")
# A date, a time of day or a denial, with which a zone says nothing of the table's times
_ASIDE = re.compile(r"(?<![-+\d:])(\d\d?:\d\d|\d{4})|\b(not|from)\b", re.IGNORECASE)


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}


def zone_in(text: str) -> str | None:
    """As `zone_named` takes it."""
    for name in re.findall(r"[a-z]+(?:/[a-z_-]+)+", text.lower()):
        if len(name) > len("dd/mm/yy") and name in _regions():
            return _regions()[name]
    for pattern, zone in _SUMMER_TIME_ZONES.items():
        if says(text.replace("/", " "), pattern):
            return zone
    if shifted := re.search(r"(?:utc|gmt) ?([-+][\d:]+)", text.lower()):
        return None if (seconds := offset_s(shifted[1])) is None else offset_text(seconds)
    named = {word for word in words(text).split() if offset_s(word) is not None}
    return named.pop().upper() if len(named) == 1 else None


def column_zone(table: Table, columns: list[int]) -> str | None:
    """What is said of these columns by name."""
    headings = [table.heading(k) for k in columns]
    legends = [text for heading in headings for text in table.legends(heading)]
    legends = [text for text in legends if not _ASIDE.search(text)]
    return next(filter(None, map(zone_in, [" ".join(headings), *legends])), None)


def title_zone(table: Table) -> str | None:
    """What is said of all times. `Exported at 12:00 UTC` says nothing of them."""
    for line in table.prose:
        # Open-Meteo names a region too, but keeps one offset for the whole file.
        if fixed := re.fullmatch(rf"{OPEN_METEO}(-?\d{{1,5}})", line):
            return offset_text(int(fixed[1]))
        if station := _TMY3.fullmatch(line.replace("−", "-")):
            return _hours(station[1].replace(",", "."))
    keyed = [found[1].strip() for line in table.prose if (found := _KEYED.search(line))]
    # `(UTC+01:00) Amsterdam` is how Windows names a zone that has summer time.
    zones = {_hours(text) or zone_in(text) for text in keyed if not re.match(r"\(.*\) \w", text)}
    phrases = (found[1] for line in table.prose if (found := _ALL_TIMES.search(line)))
    told = {zone_in(text) for text in phrases if not _ASIDE.search(text)}
    zones = zones - {None} or told - {None}
    if len(zones) == 1:
        return zones.pop()
    if said := keyed or sorted(map(str, zones)):
        option = table.source.option("timezone")
        table.source.note(
            f"the file's zone was not understood: {', '.join(said):.80}; see {option}"
        )
    return None


def _hours(text: str) -> str | None:
    """An offset such as `-7`, `5.5` or `+01:00`."""
    if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", text) and abs(float(text)) <= 14:
        return offset_text(round(3600 * float(text)))
    return offset_text(s) if text[:1] in "+-" and (s := offset_s(text)) is not None else None


def zone_column(table: Table) -> tuple[int, str | None, Floats | None] | None:
    """A column of zones: its position, and its one region or else the offset of each row."""
    for k in range(table.body.shape[1]):
        if not re.fullmatch(_KEY, words(table.heading(k))):
            continue
        texts = table.texts(k)
        zones = {t: _hours(t) or zone_in(t) for t in texts.unique()[:50] if t.lower() not in BLANKS}
        if len(found := set(zones.values())) == 1 and None not in found:
            return k, found.pop(), None
        offsets = {text: offset_s(zone or "") for text, zone in zones.items()}
        if zones and None not in offsets.values():
            return k, None, np.asarray(texts.map(offsets), dtype=float)
        if zones:
            option = table.source.option("timezone")
            table.source.note(f"the zones in {table.heading(k)} were not understood; see {option}")
    return None
