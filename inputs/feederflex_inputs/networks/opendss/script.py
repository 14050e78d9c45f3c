"""Rewrites a user's script as commands that can only describe a circuit.

OpenDSS never sees the user's text. Each command that is kept is written anew, with whole property
names and quoted values, so that no abbreviation or position can reach a property that opens a
file or loads a library. Rewriting the result again changes nothing.
"""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from feederflex_inputs.networks.feeder_model import MAX_FILE_MB
from feederflex_inputs.networks.opendss.files import Files
from feederflex_inputs.networks.opendss.properties import Properties, is_among
from feederflex_inputs.networks.opendss.syntax import (
    ScriptError,
    Word,
    quoted,
    resolve,
    split,
    statements,
)
from feederflex_physics.errors import InputError
from feederflex_protocols.files.text import read_text
from feederflex_protocols.files.validation import Faults

MAX_NESTING = 20
MAX_STATEMENTS = 200_000
_OPTIONS = (
    *("defaultbasefrequency", "basefrequency", "earthmodel", "longlinecorrection"),
    *("%normal", "allocationfactors", "cfactors"),
)
# Options that scale every load or generator, and the values at which they do not.
_MULTIPLIERS = {"loadmult": (1,), "genmult": (1,), "year": (0, 1)}
_METERS = ("monitor", "energymeter", "sensor")
_OUTSIDE = ("doscmd", "fileedit", "formedit", "save", "export", "alignfile", "dump")
_RESHAPING = ("reduce", "makeposseq", "remove", "reconductor", "rephase", "distribute")
_RESCALING = ("allocateloads", "estimate", "setloadandgenkv")
# These belong to no circuit, and may come before it.
_GENERAL = (
    *("linecode", "loadshape", "tshape", "priceshape", "xycurve", "growthshape", "tcc_curve"),
    *("spectrum", "wiredata", "cndata", "tsdata", "linespacing", "linegeometry", "xfmrcode"),
)
SOLVE, CONTROLS_OFF = "solve", "set controlmode=off"


@dataclass
class Script:
    """`commands` has each one's place in the user's files, and `names` each object's spelling.

    `bus_bases_v` are to neutral. `SOLVE` is among the commands where that may move a control.
    """

    commands: list[tuple[str, str]] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    bases_kv: list[float] = field(default_factory=list)
    bus_bases_v: dict[str, float] = field(default_factory=dict)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def text(self) -> str:
        lines = [command for _, command in self.commands]
        lines.append(f"set voltagebases=[{' '.join(map(repr, self.bases_kv))}]")
        lines += [f"setkvbase {quoted(b)} kvln={v / 1000!r}" for b, v in self.bus_bases_v.items()]
        lines += [f"setbusxy {quoted(bus)} {x!r} {y!r}" for bus, (x, y) in self.positions.items()]
        return "\n".join(lines)


class Rewriter:
    """`vocabulary` has OpenDSS's `commands` and `options`, and the properties of each class."""

    def __init__(
        self,
        vocabulary: Mapping[str, Sequence[str]],
        files: Files,
        origin: str,
        shapes: Set[str] | None = None,
    ) -> None:
        self.properties = Properties(vocabulary, files, shapes)
        self._vocabulary, self._files, self._origin = vocabulary, files, origin
        self._faults = Faults(origin)
        self._script = Script()
        self._variables: dict[str, str] = {}
        self._open: list[Path] = []
        self._active = self._place = ""
        self._statements = self._characters = 0
        self._has_circuit = self._has_controls = self._is_fragment = False
        self._early: list[tuple[str, str]] = []

    def rewrite(self, text: str) -> Script:
        self._read(text, "")
        if not self._has_circuit:
            self._no_circuit()
        self._faults.raise_any()
        return self._script

    def _no_circuit(self) -> None:
        self._is_fragment = True
        self._faults.add("", "it has no circuit: 'New Circuit' must come before any element")

    def _read(self, text: str, file: str) -> None:
        for number, line in statements(text):
            self._place = place = f"{file}line {number}"
            self._statements += 1
            try:
                if self._statements > MAX_STATEMENTS:
                    raise OverflowError(f"over the limit of {MAX_STATEMENTS:,} commands")
                if words := [(name, self._expanded(value)) for name, value in split(line)]:
                    self._statement(words)
            except OverflowError as error:
                raise InputError(f"{self._origin}: {place}: {error}") from None
            except InputError:
                raise
            except (ValueError, OSError) as error:
                self._faults.add(place, str(error))

    def _expanded(self, value: str) -> str:
        """A variable may be followed by nodes, as in `@bus.1`."""
        name, dot, nodes = value.partition(".")
        return self._variables.get(name.lower(), name) + dot + nodes

    def _statement(self, words: list[Word]) -> None:
        (name, first), rest = words[0], words[1:]
        if name:  # `Line.a.length=3`, or `length=3` of the object at hand
            target, _, key = name.rpartition(".")
            self._edit("edit", target, [(key, first), *rest])
            return
        command = resolve(first, self._vocabulary["commands"])
        subject = rest[0][1] if rest else ""
        match command:
            case "new" | "edit" | "batchedit" | "select":
                self._edit(command, subject, rest[1:])
            case "more" | "m" | "~":
                self._edit("edit", "", rest)
            case "open" | "close" | "enable" | "disable":
                self._active = subject
                if self._class_of(subject) not in _METERS:
                    self._emit(command, *(quoted(value) for _, value in rest))
            case "set" | "solve":
                self._set(rest)
                if command == SOLVE and self._has_controls:
                    self._emit(SOLVE)
            case "redirect" | "compile":
                self._include(subject, stay=command == "compile")
            case "buscoords" | "latlongcoords" | "setbusxy":
                self._positions(command, [value for _, value in rest])
            case None:
                raise ScriptError(f"{first!r:.40} is not an OpenDSS command")
            case _:
                self._other(command, rest)

    def _other(self, command: str, words: list[Word]) -> None:
        """What is not named here only solves or reports."""
        if command in ("clear", "clearall"):
            self._script, self._has_circuit = Script(warnings=self._script.warnings), False
            self.properties.clear()
            self._early.clear()
        elif command == "setkvbase":
            self._set_base(words)
        elif command == "calcvoltagebases":
            self._script.bus_bases_v.clear()
        elif command == "var":
            self._variables |= {name.lower(): value for name, value in words if name[:1] == "@"}
        elif command == "cd" and words:
            self._files.folder = self._files.find(words[0][1])
        elif command in _RESHAPING:
            raise ScriptError(f"the command {command} is not supported; save the circuit after it")
        elif command in _OUTSIDE + _RESCALING:
            self._script.warnings.append(f"{self._place}: the command {command} is not run")

    def _set_base(self, words: list[Word]) -> None:
        if len(words) < 2 or not 0 < float(words[1][1]) < math.inf:
            raise ScriptError("SetkVBase takes a bus, and then kVLL or kVLN")
        (_, bus), (key, kv) = words[:2]
        quoted(bus)
        volts = 1000 * float(kv) / (1 if key.lower() == "kvln" else math.sqrt(3))
        self._script.bus_bases_v[bus.partition(".")[0].lower()] = volts

    def _emit(self, *words: str) -> None:
        self._characters += sum(map(len, words))
        if self._characters > MAX_FILE_MB * 1e6:
            raise OverflowError(f"with its shapes written out, over the limit of {MAX_FILE_MB} MB")
        self._script.commands.append((self._place, " ".join(words)))

    def _include(self, name: str, stay: bool) -> None:
        path, before = self._files.find(name), self._files.folder
        if not path.is_file() and self._files.find(f"{name}.dss").is_file():
            path = self._files.find(f"{name}.dss")
        if path.resolve() in self._open or len(self._open) >= MAX_NESTING:
            raise OverflowError(f"{name} includes itself, or is nested over {MAX_NESTING} deep")
        text = read_text(self._files.admit(path, name), MAX_FILE_MB, legacy=True)
        self._open.append(path.resolve())
        self._files.folder = path.parent
        self._read(text, f"{path.name}, ")
        self._open.pop()
        self._files.folder = path.parent if stay else before

    def _set(self, words: list[Word]) -> None:
        for name, value in words:
            option = resolve(name, self._vocabulary["options"])
            # Any other frequency is that of a harmonic study.
            if option in _OPTIONS or (option == "frequency" and is_among(value, (50, 60))):
                self._emit("set", f"{option}={quoted(value)}")
            elif option == "controlmode":
                is_off = value.lower().startswith("o")
                self._emit(CONTROLS_OFF if is_off else "set controlmode=static")
            elif option in ("object", "element"):
                self._active = value
            elif option == "voltagebases":
                self._script.bases_kv = [float(each) for _, each in split(value)]
            elif option == "datapath" and (folder := self._files.find(value)).is_dir():
                self._files.folder = folder
            elif option == "cktmodel" and value.lower().startswith("p"):
                raise ScriptError("a positive-sequence circuit is not modelled")
            elif option in _MULTIPLIERS and not is_among(value, _MULTIPLIERS[option]):
                self._script.warnings.append(f"{self._place}: {option} is not applied")

    def _positions(self, command: str, values: list[str]) -> None:
        try:
            rows = [values] if command == "setbusxy" else self._files.rows("".join(values[:1]))
        except ScriptError as error:
            self._script.warnings.append(f"{self._place}: no coordinates: {error}")
            return
        for row in rows:
            try:
                quoted(row[0])
                x, y = float(row[1]), float(row[2])
            except (ValueError, IndexError):
                continue  # a heading or a comment
            if math.isfinite(x + y):
                self._script.positions[row[0].lower()] = (y, x) if "lat" in command else (x, y)

    def _class_of(self, target: str) -> str:
        kind = target.partition(".")[0].lower()
        if kind not in self._vocabulary or kind in ("commands", "options") or "." not in target:
            raise ScriptError(f"{target!r:.60} is not an OpenDSS class and a name, as in Line.a")
        return kind

    def _edit(self, command: str, target: str, words: list[Word]) -> None:
        self._active = target or self._active
        kind = self._class_of(self._active)
        self._has_circuit |= kind == "circuit"
        self._has_controls |= kind in ("regcontrol", "capcontrol")
        if not self._has_circuit and kind not in _GENERAL:
            self._no_circuit()
        if kind in _METERS:
            return
        if command == "new":
            self._script.names.setdefault(target.lower(), target.partition(".")[2])
        if command == "select":
            command, words = "edit", []
        at_once = command == "batchedit" or self._is_fragment
        words = self.properties.of(self._active, self._up_to_empty(words), at_once)
        pairs = [f"{key}={quoted(value)}" for key, value in words]
        # Naming the object each time leaves no doubt about whose properties these are.
        is_source = kind == "circuit" and command != "new"
        self._emit(command, quoted("vsource.source" if is_source else self._active), *pairs)
        if not self._has_circuit:
            self._early.append(self._script.commands.pop())
        elif self._early:
            self._script.commands += self._early
            self._early = []

    def _up_to_empty(self, words: list[Word]) -> list[Word]:
        given = list(takewhile(lambda word: word[1], words))
        if len(given) < len(words) - 1:
            cause = "what follows an empty value is skipped, as in OpenDSS"
            self._script.warnings.append(f"{self._place}: {cause}")
        return given
