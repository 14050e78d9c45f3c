"""Which of a script's elements make up the chosen feeder, and whether they can be modelled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederflex_inputs.networks.opendss.element import BRANCHES, Element, is_earth
from feederflex_inputs.networks.opendss.homes import UNITS
from feederflex_inputs.networks.zones import LOW_VOLTAGE_KV, Choice, Topology, choose_feeder
from feederflex_protocols.files.validation import Faults

# Those that move a tap or switch a capacitor, and then the others.
SETTLED = ("regcontrol", "capcontrol")
CONTROLS = (
    *SETTLED,
    *("fuse", "relay", "recloser", "swtcontrol", "invcontrol", "expcontrol", "storagecontroller"),
)


@dataclass(frozen=True)
class Selection:
    """`branches` include the transformers to other feeders. `left_out` draw or give power."""

    choice: Choice[str]
    sources: list[Element]
    branches: list[Element]
    units: list[Element]
    left_out: list[Element]
    warnings: list[str]


def select(elements: Sequence[Element], transformer: str | None, origin: str) -> Selection:
    faults = Faults(origin)
    if not any(each.kind == "vsource" for each in elements):
        faults.add("", "its Vsource is disabled")
    faults.raise_any()
    choice = choose_feeder(_topology(elements), transformer, origin)
    found = Selection(choice, [], [], [], [], list(choice.warnings))
    for each in elements:
        if each.kind in CONTROLS:
            continue
        is_kept = choice.buses.issuperset(each.buses)
        is_modelled = each.kind in ("vsource", *BRANCHES, *UNITS)
        if each.kind in UNITS and each.buses[0] not in choice.home_buses:
            found.left_out.append(each)
        elif not is_modelled and _is_beside(each, choice):
            found.left_out.append(each)
            if is_kept:
                found.warnings.append(f"{each.label} is not modelled, and is left out")
        elif not is_modelled:
            faults.add(each.label, "this kind of element is not modelled")
        elif not is_kept:
            is_fed = each.kind == "transformer" and choice.buses.intersection(each.buses)
            found.branches.extend([each] if is_fed and not _fault(each) else [])
        elif cause := _fault(each):
            faults.add(each.label, cause)
        elif each.kind == "vsource":
            found.sources.append(each)
        else:
            (found.units if each.kind in UNITS else found.branches).append(each)
    faults.raise_any()
    return found


def _is_beside(element: Element, choice: Choice[str]) -> bool:
    """Neither on the feeder, nor on the way to it."""
    if len(set(element.buses)) > 1:
        return not choice.buses.issuperset(element.buses)
    return choice.feeder_buses.isdisjoint(element.buses)


def _fault(element: Element) -> str:
    if not np.isfinite([*element.admittance, *element.figures.values()]).all():
        return "it has no impedance, or a value that is not a number"
    if element.kind != "vsource":
        return element.fault
    earthed = [False] * element.phases + [True] * element.phases
    if list(map(is_earth, element.nodes)) != earthed or not element.sequence.startswith("p"):
        return "only an earthed source in positive sequence is modelled"
    return "" if element.figures["basekv"] * element.figures["pu"] > 0 else "it has no voltage"


def _topology(elements: Sequence[Element]) -> Topology[str]:
    loaded = {each.buses[0] for each in elements if each.kind == "load"}
    controlled = {each.target for each in elements if each.kind == "regcontrol"}

    def is_regulator(unit: Element) -> bool:
        """It leaves the level of voltage as it is, so the feeder goes on behind it."""
        is_even = len(unit.buses) == 2 and max(unit.rated_kv) < 1.1 * min(unit.rated_kv)
        is_straight = is_even and len(set(unit.in_delta)) == 1
        return is_straight and (unit.label.lower() in controlled or unit.phases == 1)

    transformers = [each for each in elements if each.kind == "transformer"]
    return Topology(
        supplies=[each.buses[0] for each in elements if each.kind == "vsource"],
        lines=[
            (each.buses[0], each.buses[-1])
            for each in elements
            if each.buses and each.kind not in ("transformer", "vsource") and not each.open
        ],
        transformers=[(each.name, each.buses) for each in transformers if not is_regulator(each)],
        homes=[
            (each.label, each.buses[0])
            for each in elements
            if each.kind == "load" or (each.kind in UNITS and each.buses[0] not in loaded)
        ],
        regulators=[(each.buses[0], each.buses[1]) for each in transformers if is_regulator(each)],
        low_voltage=[
            bus
            for each in elements
            for bus, kv in zip(each.buses, each.rated_kv, strict=False)
            if kv <= LOW_VOLTAGE_KV
        ],
    )
