"""Which of a table's columns of numbers are read, and in which unit. The rest are named."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from feederflex_inputs.phrases import listed
from feederflex_inputs.series.meanings import SKY, Hint, hint_in, without_period
from feederflex_inputs.series.options import MOST_LISTED, Source
from feederflex_inputs.series.units import OTHER, VOLTAGE, Unit, says

_HINTS: dict[str, Hint] = {
    **dict.fromkeys(("power", "energy"), "power"),
    **dict.fromkeys(("irradiance", "irradiation"), "irradiance"),
    "price": "price",
}
_W_PER_M2 = Unit("irradiance")


@dataclass(frozen=True)
class Candidate:
    """One `column` within one `group` of rows. `aliases` are the rows' keys and its heading."""

    name: str
    aliases: tuple[str, ...]
    unit: Unit | None
    group: int
    column: int


def fits(name: str, unit: Unit) -> bool:
    """Whether a unit that is not the column's own can be meant for it."""
    return unit.quantity not in _HINTS or hint_in(name) in (None, _HINTS[unit.quantity])


def choose(source: Source, every: Sequence[Candidate], in_title: Unit | None) -> list[Candidate]:
    """Those that were asked for and have a unit, or can take one."""
    source.names.update(dict.fromkeys(each.name for each in every))
    asked = [c for c in every if source.asks_for(c.name, without_period(c.name), *c.aliases)]
    stated = [each for each in asked if each.unit not in (None, OTHER)]
    bare = [each for each in asked if each.unit is None]
    given = source.unit_in(source.options.unit or "")
    if given and in_title and given != in_title:
        source.note(f"{source.option('unit')} was used, though the title gives another unit")
    if source.voltage and not (given or stated):
        given = VOLTAGE  # whose size tells volts from per unit
    unit = given or in_title
    inferred = _with_unit(source, bare, stated, unit) if unit else _skies(source, bare)
    if given and not inferred and any(each.unit != given for each in stated):
        source.note(f"{source.option('unit')} was not used: it fits no column that lacks a unit")
    chosen = {(each.group, each.column): each for each in stated + inferred}
    left = [each for each in asked if (each.group, each.column) not in chosen]
    _account_for(source, left, unit, bool(chosen))
    return [chosen[place] for place in sorted(chosen)]


def _is_named(source: Source, candidate: Candidate) -> bool:
    """By its name or heading, and not just as one of a home's columns."""
    return bool(source.asked) and source.asks_for(candidate.name, *candidate.aliases[1:])


def _with_unit(
    source: Source, bare: list[Candidate], stated: list[Candidate], unit: Unit
) -> list[Candidate]:
    """A heading's words can keep a unit off a column. Only naming the column overrules them."""
    hints = {each.name: hint_in(each.name) for each in bare}
    wanted = _HINTS.get(unit.quantity)
    prices = [each for each in bare if hints[each.name] == "price"]
    taken = [each for each in bare if fits(each.name, unit)]
    if wanted != "power":
        taken = [each for each in taken if hints[each.name] == wanted] or taken
    named = (each for each in bare if _is_named(source, each))
    taken += [each for each in named if hints[each.name] != "price" or wanted == "price"]
    if taken:
        return [replace(each, unit=unit) for each in taken]
    # `MWh` is taken for `per MWh`, unless it is plainly the unit of another column.
    if unit.quantity == "energy" and all(each.unit != unit for each in stated):
        return [replace(each, unit=Unit("price", 1 / unit.scale)) for each in prices]
    return []


def _skies(source: Source, bare: list[Candidate]) -> list[Candidate]:
    skies = [replace(each, unit=_W_PER_M2) for each in bare if says(each.name, SKY)]
    if skies := [each for each in skies if fits(each.name, _W_PER_M2)]:
        names = listed(each.name for each in skies)
        source.note(f"W/m2 was assumed for {names}; see {source.option('unit')}")
    return skies


def _account_for(source: Source, left: list[Candidate], unit: Unit | None, any_read: bool) -> None:
    """Notes what is left unread, and refuses if that is all, or was asked for by name."""
    bare = [each.name for each in left if each.unit is None]
    named = [each.name for each in left if each.unit is None and _is_named(source, each)]
    usable = [name for name in bare if hint_in(name) != "other"]
    foreign = [c.name for c in left if c.unit or hint_in(c.name) == "other"]
    source.unitless.extend(usable)
    if named or (usable and not any_read):
        raise source.fault(_lacks_unit(source, named or usable, unit))
    if foreign and not any_read:
        cause = f"no column of {source.quantities}s: {listed(foreign)}"
        way = f"; to read one anyway, give {source.option('unit')} and {source.option('columns')}"
        raise source.fault(cause + way * bool(bare))
    if foreign:
        source.note(f"skipped, as no {source.quantities}: {listed(foreign, MOST_LISTED)}")
    if usable:
        why = f"as {source.option('unit')} does not fit" if source.options.unit else "with no unit"
        source.note(f"skipped, {why}: {listed(usable, MOST_LISTED)}")


def _lacks_unit(source: Source, names: list[str], unit: Unit | None) -> str:
    option = source.option("unit")
    if unit is None:
        return (
            f"no unit is stated for {listed(names)}; give {option}, such as kW, W, kWh, W/m2 or"
            " EUR/MWh"
        )
    hint, columns = hint_in(names[0]), source.option("columns")
    cause = f"a unit of {unit.quantity} does not fit {listed(names)}"
    if hint == "price":
        return f"{cause}; give {option} as EUR/MWh or /kWh, and name only prices in {columns}"
    example = "W/m2" if hint == "irradiance" else "kW or kWh"
    return f"{cause}; give {option} as {example}, or to read it so anyway, name it in {columns}"
