"""The process in which OpenDSS runs. It answers one line of JSON with another.

A node is written `bus.number`, and earth is `bus.0`.
"""

import json
import os
import sys
from collections.abc import Collection
from contextlib import suppress
from typing import Any

_MEMORY_BYTES = 4 * 2**30
_TRANSFORMERS = ("transformer", "autotrans")
# They stay as the script leaves them, or give way to the mode that is run.
_PASSIVE = ("fuse", "relay", "recloser", "invcontrol", "expcontrol", "storagecontroller")
_OF_A_LOAD_MODEL = "vminpu", "vmaxpu", "vlowpu", "cvrwatts", "cvrvars"
# What makes a unit give the very kW that it is told to, at any voltage.
_OBEDIENT: dict[str, dict[str, object]] = {
    "load": {"status": "fixed", "vlowpu": 0.001},
    "pvsystem": {"%cutin": 0, "%cutout": 0, "effcurve": "feederflex", "p-tcurve": "feederflex"},
    "generator": {"status": "fixed"},
    "storage": {"dispmode": "external", "%idlingkw": 0, "%reserve": 0, "%stored": 50},
}
_UNITS = {
    "load": ("kv", "kw", "kvar", "pf", "rneut", "model", *_OF_A_LOAD_MODEL),
    "pvsystem": ("kv", "pmpp", "kva", "irradiance", "%pmpp", "pf"),
    "generator": ("kv", "kw", "kvar", "kva"),
    "storage": ("kv", "kwhrated", "kwrated", "%stored", "%reserve", "kva", "pf"),
}
# These count only where the script states them, and not by OpenDSS's defaults.
_IF_STATED = {
    "pvsystem": ("kvar", "kvarmax", "kvarmaxabs", "pctcutin", "pctcutout"),
    "storage": ("pcteffcharge", "pcteffdischarge"),
}


class Host:
    def __init__(self) -> None:
        import opendssdirect

        self.dss = dss = opendssdirect
        for forbid in ("AllowEditor", "AllowDOScmd", "AllowForms", "AllowChangeDir"):
            getattr(dss.Basic, forbid)(False)
        self._ports: list[list[str]] = []
        self._sources_pu: dict[str, float] = {}
        self._own: set[str] = set()

    def vocabulary(self) -> dict[str, list[str]]:
        dss, words = self.dss, {}
        dss.Text.Command("new circuit.scratch")
        for kind in dss.Basic.Classes():
            with suppress(dss.DSSException):  # some complain of being empty, yet are made
                dss.Text.Command(f"new {kind}.scratch")
            dss.Basic.SetActiveClass(kind)
            dss.ActiveClass.First()
            words[kind.lower()] = dss.Element.AllPropertyNames()
        dss.Text.Command("clear")
        tool = dss.Executive
        words["circuit"] = words["vsource"]
        words["commands"] = [tool.Command(k + 1) for k in range(tool.NumCommands())]
        words["options"] = [tool.Option(k + 1) for k in range(tool.NumOptions())]
        return {kind: [name.lower() for name in names] for kind, names in words.items()}

    def run(self, commands: list[tuple[str, str]]) -> None:
        """Nothing is solved."""
        for place, command in commands:
            if command == "solve":
                continue
            try:
                self.dss.Text.Command(command)
            except self.dss.DSSException as error:
                raise ValueError(f"{place}: {str(error.args[-1]).splitlines()[0]:.300}") from None
        # A switch control that is told to act waits for the first solution, which never comes here.
        switches = self.dss.SwtControls
        for name in [s.Name() for s in switches if s.Action() != s.State() and not s.IsLocked()]:
            self.dss.Circuit.SetActiveElement(f"swtcontrol.{name}")
            self.dss.Properties.Value("state", self.dss.Properties.Value("action"))

    def settle(self, commands: list[tuple[str, str]], left_out: list[str]) -> dict[str, Any]:
        """Solves wherever the script does, and then without what is `left_out`.

        Gives each regulator's winding and tap, each controlled capacitor's steps, and any error.
        """
        dss, error = self.dss, ""
        for place, command in commands:
            self.run([(place, command)] if command != "solve" else [])
            error = self._solve_controls() if command == "solve" else error
        if dss.Solution.ControlMode() >= 0:
            for name in left_out:
                dss.Circuit.Disable(name)
            error = self._solve_controls()
        taps, steps = {}, {}
        for name, winding in [(c.Transformer(), c.TapWinding()) for c in dss.RegControls]:
            dss.Circuit.SetActiveElement(label := self._regulated(name))
            taps[label] = winding, float(self._listed("taps")[winding - 1])
        for name in [control.Capacitor() for control in dss.CapControls]:
            dss.Capacitors.Name(name)
            steps[name.lower()] = [
                int(on and not self._is_open(1)) for on in dss.Capacitors.States()
            ]
        return {"taps": taps, "steps": steps, "error": error}

    def _solve_controls(self) -> str:
        dss = self.dss
        self._disable(_PASSIVE)
        for source in dss.Vsources:
            source.Frequency(dss.Solution.Frequency())
        dss.Text.Command("set maxiterations=200 maxcontroliter=200")
        try:
            dss.Solution.Solve()
        except dss.DSSException as error:
            return " ".join(str(error.args[-1]).split())[:100]
        return "" if dss.Solution.Converged() else "it finds no solution"

    def _disable(self, kinds: Collection[str]) -> None:
        for name in self.dss.Circuit.AllElementNames():
            if name.lower().split(".")[0] in kinds:
                self.dss.Circuit.Disable(name)

    def _regulated(self, name: str) -> str:
        """A regulator names its transformer without the class."""
        is_plain = self.dss.Circuit.SetActiveElement(f"transformer.{name}") >= 0
        return f"{'transformer' if is_plain else 'autotrans'}.{name.lower()}"

    def _listed(self, key: str) -> list[str]:
        return str(self.dss.Properties.Value(key)).strip("[]").replace(",", " ").split()

    def describe(self) -> list[dict[str, Any]]:
        dss = self.dss
        dss.Solution.BuildYMatrix(2, True)
        elements = []
        for name in dss.Circuit.AllElementNames():
            dss.Circuit.SetActiveElement(name)
            kind, name = name.lower().split(".", 1)
            if dss.CktElement.Enabled() and not (kind in _UNITS and self._is_open(1)):
                elements.append(self._element(kind, name))
        return elements

    def shapes(self, names: list[str]) -> dict[str, Any]:
        dss, shapes = self.dss, {}
        for name in set(names):
            dss.LoadShape.Name(name)
            if not dss.LoadShape.Npts():
                continue  # OpenDSS, too, takes an empty shape for none
            if not dss.LoadShape.SInterval() and not dss.Properties.Value("hour"):
                raise ValueError(f"Loadshape.{name}: it has neither an interval nor hours")
            shapes[name] = {
                "step_s": dss.LoadShape.SInterval(),
                "hours": list(dss.LoadShape.TimeArray()),
                "p": list(dss.LoadShape.PMult()),
                "q": list(dss.LoadShape.QMult()) if dss.Properties.Value("qmult") else [],
                "actual": dss.LoadShape.UseActual(),
                "held": dss.Properties.Value("interpolation").lower() == "edge",
            }
        return shapes

    def _is_open(self, end: int) -> bool:
        element = self.dss.CktElement
        return all(element.IsOpen(end, k + 1) for k in range(element.NumPhases()))

    def _element(self, kind: str, name: str) -> dict[str, Any]:
        dss, found = self.dss, dict[str, Any](kind=kind, name=name)
        element, value = dss.CktElement, dss.Properties.Value
        if kind == "regcontrol":
            return found | {"target": self._regulated(value("transformer"))}
        if kind == "capcontrol":
            return found | {"target": f"capacitor.{value('capacitor').lower()}"}
        if kind in (*_PASSIVE, "swtcontrol"):
            return found
        buses, width = [bus.split(".")[0] for bus in element.BusNames()], element.NumConductors()
        found |= {"buses": buses, "phases": element.NumPhases()}
        if kind not in ("line", "reactor", "capacitor", "vsource", *_TRANSFORMERS, *_UNITS):
            return found
        found["nodes"] = [f"{buses[k // width]}.{n}" for k, n in enumerate(element.NodeOrder())]
        if kind in (*_UNITS, "vsource"):
            fixed = kind in ("load", "generator") and value("status").lower() == "fixed"
            found["shapes"] = [] if fixed else self._shapes()
        if kind in _UNITS:
            if element.IsOpen(1, 0):
                found["fault"] = "an open conductor is not modelled"
            found["delta"] = value("conn").lower() == "delta" and element.NumPhases() > 1
            return found | self._figures(kind, bool(found["shapes"]))
        found["admittance"] = list(element.YPrim())
        if kind == "vsource":
            found["off_frequency"] = float(value("frequency")) != dss.Solution.Frequency()
            found["rated_kv"] = [_number(value("basekv"))]
            found["sequence"] = value("sequence").lower()
            return found | {key: _number(value(key)) for key in ("basekv", "pu", "angle")}
        if kind == "line":
            found["rating_a"] = [element.NormalAmps()] * 2
            found["open"] = self._is_open(1) or self._is_open(2)
        return found | self._windings() if kind in _TRANSFORMERS else found

    def _shapes(self) -> list[str]:
        """A load's first daily shape lingers as its yearly one, which the script never stated."""
        names = {key: self.dss.Properties.Value(key).lower() for key in ("yearly", "daily", "duty")}
        differ = names["daily"] not in ("", names["yearly"])
        if differ and "Yearly" not in json.loads(self.dss.Element.ToJSON()):
            del names["yearly"]
        return list(filter(None, names.values()))

    def _figures(self, kind: str, has_shape: bool) -> dict[str, float]:
        """Of the active load, generator or battery."""
        dss = self.dss
        found = {key: _number(dss.Properties.Value(key)) for key in _UNITS[kind]}
        if kind == "load" and has_shape:
            found["states_pf"] = "PF" in json.loads(dss.Element.ToJSON())
        if kind == "load" and found["model"] == 8:
            found |= {f"zipv{k}": each for k, each in enumerate(dss.Loads.ZipV())}
        if kind in _IF_STATED:
            stated = json.loads(dss.Element.ToJSON()).items()
            found |= {k.lower(): v for k, v in stated if k.lower() in _IF_STATED[kind]}
        return found

    def _windings(self) -> dict[str, list[float]]:
        kvas, kvs = (list(map(float, self._listed(key))) for key in ("kvas", "kvs"))
        span = 3**0.5 if self.dss.CktElement.NumPhases() > 1 else 1
        return {
            "rating_a": [kva / kv / span for kva, kv in zip(kvas, kvs, strict=True)],
            "rated_kv": kvs,
            "in_delta": [each.lower() == "delta" for each in self._listed("conns")],
        }

    def connect(self, ports: list[list[str]], factor: float, left_out: list[str]) -> None:
        """Replaces the script's loads and generators with a constant power at each port."""
        dss = self.dss
        self._disable(_UNITS)
        for name in left_out:
            dss.Circuit.Disable(name)
        for k, (node, neutral, base_kv) in enumerate(ports):
            dss.Text.Command(
                f'new load.feederflex_port_{k} phases=1 bus1="{node}.{neutral.split(".")[-1]}"'
                f" kv={base_kv} kw=0 kvar=0 model=1 vminpu=0.1 vlowpu=0.05 vmaxpu=10"
            )
        for source in dss.Vsources:
            source.Frequency(dss.Solution.Frequency())
            self._sources_pu[source.Name()] = factor * source.PU()
        dss.Text.Command("set controlmode=off tolerance=1e-9 maxiterations=200")
        dss.Text.Command("new xycurve.feederflex npts=2 xarray=[0 1] yarray=[1 1]")
        self._ports = ports

    def run_own(self, drawn_kw: dict[str, float]) -> None:
        """These of the script's own units draw this much from now on, and the others nothing."""
        dss = self.dss
        for label in self._own | drawn_kw.keys():
            kind, kw = label.lower().split(".")[0], drawn_kw.get(label, 0.0)
            if dss.Circuit.SetActiveElement(label) < 0:
                raise ValueError(f"the script has no {label}")
            settings: dict[str, object] = {}
            if label not in self._own:
                settings = {"model": 1, "vminpu": 0.002, "vmaxpu": 1000, **_OBEDIENT[kind]}
            if kind == "pvsystem":
                settings["irradiance"] = -kw / (_number(dss.Properties.Value("pmpp")) or 1)
            elif kw:
                settings |= {"kw": kw if kind == "load" else -kw}
                settings |= (
                    {"kvar": 0} if kind == "load" or (kind == "generator" and kw > 0) else {}
                )
            for key, value in settings.items():
                dss.Properties.Value(key, str(value))
            dss.CktElement.Enabled(label in drawn_kw and (kind == "pvsystem" or kw != 0))
        self._own |= drawn_kw.keys()

    def _move_sources(self, positive: float, beside: list[tuple[str, float, float]]) -> None:
        """A negative sequence is its Norton equivalent: amperes and degrees, `beside` a source."""
        dss = self.dss
        for source in dss.Vsources:
            source.PU(positive * self._sources_pu[source.Name()])
        for k, (node, amps, degrees) in enumerate(beside):
            exists = f"feederflex_{k}" in dss.Isource.AllNames()
            if amps or exists:
                dss.Text.Command(
                    f'{"edit" if exists else "new"} isource.feederflex_{k} phases=1 bus1="{node}"'
                    f" amps={amps!r} angle={degrees!r} frequency={dss.Solution.Frequency()}"
                )

    def solve(
        self,
        powers: list[tuple[float, float]],
        positive: float,
        beside: list[tuple[str, float, float]],
    ) -> list[float]:
        dss = self.dss
        self._move_sources(positive, beside)
        for k, (kw, kvar) in enumerate(powers):
            dss.Text.Command(f"edit load.feederflex_port_{k} kw={kw!r} kvar={kvar!r}")
        dss.Solution.Solve()
        found_v = self._port_voltages_v()
        if not dss.Solution.Converged():  # as when a floating star point, near 0 V, only jitters
            dss.Solution.Solve()
            again_v = self._port_voltages_v()
            if not all(abs(a - b) < 1e-7 * a for a, b in zip(found_v, again_v, strict=True)):
                raise ValueError("OpenDSS finds no solution")
        return found_v

    def _port_voltages_v(self) -> list[float]:
        dss = self.dss
        parts = dss.Circuit.AllBusVolts()
        volts = dict(
            zip(dss.Circuit.AllNodeNames(), map(complex, parts[::2], parts[1::2]), strict=True)
        )
        return [abs(volts[node] - volts.get(neutral, 0)) for node, neutral, _ in self._ports]


def _number(text: str) -> float:
    return float(text.replace("----", "nan"))  # which is how OpenDSS writes it


def main() -> None:
    answers = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)  # whatever OpenDSS prints must not pass for an answer
    sys.modules["pandas"] = None  # type: ignore[assignment]  # optional there, and slow to load
    host = Host()
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError):  # a lower limit is in force already
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    for line in sys.stdin:
        method, arguments = json.loads(line)
        try:
            answer = {"result": getattr(host, method)(*arguments)}
        except (host.dss.DSSException, ValueError, ArithmeticError) as error:
            answer = {"error": " ".join(str(error.args[-1]).split())[:600]}
        print(json.dumps(answer, default=float), file=answers, flush=True)


if __name__ == "__main__":
    main()
