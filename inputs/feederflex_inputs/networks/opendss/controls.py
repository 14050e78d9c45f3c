"""Regulators and capacitor controls are settled once, by OpenDSS, and then held.

That keeps the circuit linear. They are settled with the loads that the file gives the chosen
feeder, so that no tap is left boosting for loads that are left out.
"""

from collections.abc import Sequence
from contextlib import closing

from feederflex_inputs.networks.opendss.element import Element
from feederflex_inputs.networks.opendss.engine import Engine
from feederflex_inputs.networks.opendss.script import CONTROLS_OFF, SOLVE, Script
from feederflex_inputs.networks.opendss.selection import Selection
from feederflex_inputs.networks.opendss.syntax import quoted
from feederflex_inputs.phrases import listed

_PLACE = "the controls' positions"


def hold_controls(
    script: Script, elements: Sequence[Element], chosen: Selection, origin: str
) -> tuple[list[tuple[str, str]], list[str]]:
    """Ends `script` with the commands that hold them. Returns those, and warnings."""
    kept = {e.label.lower(): e for e in chosen.branches if chosen.choice.buses.issuperset(e.buses)}
    targets = {each.target: kept[each.target] for each in elements if each.target in kept}
    commands = script.commands
    script.commands = [each for each in commands if each[1] != SOLVE]
    modes = [command for _, command in commands if command.startswith("set controlmode=")]
    if not targets:
        return [], []
    if modes[-1:] == [CONTROLS_OFF] and len(commands) == len(script.commands):
        names = listed(each.label for each in targets.values())
        return [], [f"the controls are off, so these stay as the script sets them: {names}"]
    with closing(Engine(origin)) as engine:
        found = engine.ask("settle", commands, [each.label for each in chosen.left_out])
    held, positions = [], []
    for target, unit in targets.items():
        if tap := unit.kind == "transformer" and found["taps"].get(target):
            held.append(f"edit {quoted(target)} wdg={tap[0]} tap={tap[1]!r}")
            positions.append(f"{unit.label} at {tap[1]:.5g}")
        elif steps := found["steps"].get(unit.name.lower()):
            held.append(f"edit {quoted(target)} states={quoted(' '.join(map(str, steps)))}")
            positions.append(f"{unit.label} {'on' if any(steps) else 'off'}")
    warnings = [
        "regulators and capacitor controls are held where OpenDSS leaves them, with the file's"
        f" loads on this feeder: {listed(positions)}"
    ]
    if found["error"]:
        warnings.append(f"OpenDSS did not settle the controls: {found['error']}")
    added = [(_PLACE, command) for command in (*held, CONTROLS_OFF)]
    script.commands += added
    return added, warnings
