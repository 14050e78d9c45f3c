"""Green Button: an Atom feed of ESPI reading types and interval blocks, joined by links."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from feederflex_inputs.series.model import Column, Readings
from feederflex_inputs.series.opening import Text
from feederflex_inputs.series.options import Source
from feederflex_inputs.series.units import Kind, Quantity, Unit

# ESPI's codes for the unit, the direction of flow, and readings that accumulate.
_QUANTITIES: dict[str, Quantity] = {"72": "energy", "38": "power"}
_KINDS: dict[str, Kind] = {"1": "import", "19": "export", "4": "net"}
_CUMULATIVE = ("1", "2", "3", "9")
_ELECTRICITY = ("", "0", "1", "2")


def green_button_readings(text: Text) -> Iterator[Readings]:
    source = text.source
    try:
        feed = ElementTree.fromstring(text.whole().lstrip())
    except (ParseError, DefusedXmlException) as error:
        raise source.fault(f"not readable as Green Button XML: {error}") from None
    names: list[str] = []
    for reading_type, intervals in _meter_readings(source, feed):
        quantity = _QUANTITIES.get(_field(reading_type, "uom"))
        if quantity is None or _field(reading_type, "commodity") not in _ELECTRICITY:
            source.note("skipped a meter reading that is not electric energy or power")
            continue
        try:
            scale = 10.0 ** (int(_field(reading_type, "powerOfTenMultiplier") or 0) - 3)
            start_s, length_s, values = np.array(
                [[int(_field(i, n)) for n in ("start", "duration", "value")] for i in intervals],
                dtype=float,
            ).T
        except (ValueError, OverflowError):
            raise source.fault(
                "an IntervalReading lacks a whole start, duration or value"
            ) from None
        if not np.all((start_s > 0) & (start_s + length_s < 7e9)):
            raise source.fault("an IntervalReading's time is not between 1970 and 2190")
        kind = _KINDS.get(_field(reading_type, "flowDirection"), "net")
        names.append(kind)
        name = kind if names.count(kind) == 1 else f"{kind} {names.count(kind)}"
        counter = None if _field(reading_type, "accumulationBehaviour") in _CUMULATIVE else False
        column = Column(name, Unit(quantity, scale), kind, values, counter)
        unknown = np.zeros(len(values), dtype=np.intp)
        yield Readings(start_s, np.zeros(len(values)), unknown, [column], length_s)


def _field(element: Element, name: str) -> str:
    return element.findtext(f".//{{*}}{name}", "").strip()


def _links(entry: Element, *relations: str) -> list[str]:
    links = entry.iterfind("{*}link")
    return [link.get("href", "") for link in links if link.get("rel") in relations]


def _meter_readings(source: Source, feed: Element) -> list[tuple[Element, list[Element]]]:
    """Each meter reading's type and intervals."""

    def entries(name: str) -> list[Element]:
        return [e for e in feed.iterfind(".//{*}entry") if e.find(f"*/{{*}}{name}") is not None]

    types, meters = entries("ReadingType"), entries("MeterReading")
    found: dict[Element | None, tuple[Element, list[Element]]] = {}
    for block in entries("IntervalBlock"):
        own = _links(block, "self", "up")
        owners = (
            meter
            for meter in meters
            for link in _links(meter, "self", "related")
            if any(f"{href}/".startswith(f"{link}/") for href in own)
        )
        meter = next(owners, None)
        related = [] if meter is None else _links(meter, "related")
        linked = [each for each in types if set(_links(each, "self")) & set(related)] or types
        if len(linked) != 1:
            raise source.fault("an IntervalBlock is linked to no ReadingType, so has no unit")
        if intervals := block.findall(".//{*}IntervalReading"):
            found.setdefault(meter, (linked[0], []))[1].extend(intervals)
    if not found:
        raise source.fault("XML, but with no Green Button interval readings")
    return list(found.values())
