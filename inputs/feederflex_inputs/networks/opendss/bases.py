"""What 1 pu is at each home of an OpenDSS circuit: the script's base, or else the winding's."""

from collections import Counter
from collections.abc import Sequence

from feederflex_inputs.networks.opendss.element import Element
from feederflex_inputs.networks.opendss.ports import Conductors
from feederflex_inputs.networks.opendss.script import Script
from feederflex_inputs.networks.opendss.secondary import Secondary

ABOUT_BASES = "--base-v (feeder.base_v in a scenario) sets it"


def home_bases_v(
    buses: Sequence[str], conductors: Conductors, script: Script
) -> tuple[dict[str, float], list[str]]:
    """To neutral at each of these buses, and warnings."""
    zone = conductors.grid.choice.zone
    # A base that is set for one bus serves its zone, if the script has no other.
    in_zone = {zone.get(bus): volts for bus, volts in script.bus_bases_v.items()}
    bases_v, unstated = {}, []
    for bus in dict.fromkeys(buses):
        secondary = conductors.secondary_at(bus)
        stated = script.bus_bases_v.get(bus) or secondary.base_among(script.bases_kv)
        stated = stated or in_zone.get(zone[bus])
        # As 0.24 kV between the legs of a centre-tapped winding would be, by OpenDSS's √3.
        if stated and bus in script.bus_bases_v and secondary.split_phase:
            stated = secondary.base_among([stated * 3**0.5 / 1000])
        bases_v[bus] = stated or secondary.rated_v
        unstated += [] if stated else [_in_words(secondary)]
    warnings = []
    if unstated:
        rated = f"the winding's rated voltage, {' or '.join(dict.fromkeys(unstated))}"
        warnings.append(f"no voltage base is set for the homes; 1 pu is {rated}; {ABOUT_BASES}")
    if len({(zone[bus], round(v, 2)) for bus, v in bases_v.items()}) > len({*map(zone.get, buses)}):
        warnings.append(f"SetkVBase makes 1 pu differ between the homes; {ABOUT_BASES}")
    return bases_v, warnings


def _in_words(secondary: Secondary) -> str:
    first, *others = secondary.phases_v
    between_v = others and secondary.rated_v * secondary.span(first, others[0])
    return f"{secondary.rated_v:.1f} V" + (f" ({between_v:.0f} V between phases)" if others else "")


def bases_of_format_1(
    units: Sequence[Element], conductors: Conductors, script: Script
) -> dict[str, float]:
    """Those that a feeder stored in format 1 was run with."""
    secondary = conductors.secondary_at(units[0].buses[0])
    rated_v = (1000 * unit.figures["kv"] / span for unit in units for span in (1, 3**0.5))
    common = Counter(filter(secondary.fits, rated_v)).most_common(1)
    base_v = secondary.base_among(script.bases_kv) or (common[0][0] if common else None)
    return {unit.buses[0]: base_v or secondary.unloaded_v for unit in units}
