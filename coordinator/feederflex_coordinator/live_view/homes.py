"""One home as the view shows it: its state, its last values, and what it has been asked."""

from typing import Literal, NamedTuple, get_args

from msgspec.structs import asdict

from feederflex_coordinator.runtime.overview import MemberView
from feederflex_protocols.messages import NO_REQUEST, Envelope, Reading, Request

HomeState = Literal["lost", "unheard", "bridged", "fallback", "commanded", "online", "no-agent"]
STATES: tuple[HomeState, ...] = get_args(HomeState)
_WORDING = {
    "battery_kw": "battery {} kW",
    "shift_kw": "phase transfer {} kW",
    "battery_kvar": "battery {} kvar",
    "pv_kvar": "PV {} kvar",
    "pv_power_factor": "PV power factor {}",
    "export_limit_kw": "export ≤ {} kW",
    "pv_limit_kw": "PV ≤ {} kW",
    "pv_export_kw": "PV-phase export ≤ {} kW",
    "voltage_min_pu": "guard ≥ {} pu",
    "voltage_max_pu": "guard ≤ {} pu",
}
# For a bound on the meter that is an import, and for one that is an export.
_HELD = {"grid_min_kw": ("import ≥", "export ≤"), "grid_max_kw": ("import ≤", "export ≥")}


class HomeView(NamedTuple):
    """A lost home keeps its last voltages and power. `None` is for what it has not told.

    `standing_by` has the limits that it holds and has not reached. `suspect_phase` is the phase
    that its meter fits, if that is not the one on file.
    """

    state: HomeState
    silent_s: float | None = None
    voltage_pu: tuple[float, ...] = ()
    grid_kw: float | None = None
    load_kw: float | None = None
    pv_kw: float | None = None
    battery_kw: float | None = None
    soc: float | None = None
    command: str = ""
    expires_in_s: float | None = None
    standing_by: str = ""
    suspect_phase: str = ""

    @property
    def present(self) -> bool:
        return self.state not in ("lost", "unheard", "no-agent")


def describe_home(
    now_s: float, member: MemberView | None, reading: Reading | None, lifetime_s: float
) -> HomeView:
    if member is None or member.report is None or member.heard_s is None:
        return HomeView("unheard")
    report, own_now_s = member.report, now_s + member.clock_ahead_s
    # After an outage, readings come oldest first, and say nothing of the present.
    if reading and not (member.present and own_now_s - reading.time_s <= lifetime_s):
        reading = None
    asked = _asked(member.asked)
    sent = _asked(member.command.request if member.command else NO_REQUEST)
    expires_in_s = member.command.expires_s - own_now_s if member.command and asked else None
    if member.envelope:
        asked += _limits(member.envelope, own_now_s)
    state: HomeState
    if not member.present:
        state = "lost"
    elif report.bridged:
        state = "bridged"
    elif reading and reading.fallback:
        state = "fallback"
    else:
        state = "commanded" if asked else "online"
    inside = reading or (report.state if member.present else None)
    return HomeView(
        state,
        round(max(now_s - member.heard_s, 0.0), 1),
        tuple(round(each, 4) for each in report.voltage_pu),
        round(sum(report.grid_kw), 2),
        round(inside.load_kw, 2) if inside else None,
        round(inside.pv_kw, 2) if inside else None,
        round(inside.battery_kw, 2) if inside else None,
        round(inside.soc, 3) if inside else None,
        "; ".join(asked),
        expires_in_s and round(expires_in_s),
        "; ".join(each for each in sent if each not in asked),
    )


def _asked(request: Request) -> list[str]:
    return [_worded(name, value) for name, value in asdict(request).items() if value is not None]


def _worded(name: str, value: float | tuple[float, ...]) -> str:
    if name in _HELD and not isinstance(value, tuple):
        exporting = value < 0 or (value == 0 and name == "grid_min_kw")
        return f"battery holds {_HELD[name][exporting]} {_figures(abs(value))} kW"
    digits = 3 if name.endswith("_pu") else 2
    return _WORDING.get(name, f"{name} {{}}").format(_figures(value, digits))


def _limits(envelope: Envelope, own_now_s: float) -> list[str]:
    at = max(int((own_now_s - envelope.start_s) // envelope.step_s), 0)
    import_kw, export_kw = envelope.default_import_kw, envelope.default_export_kw
    if at < len(envelope.import_kw[0]):
        import_kw = tuple(phase[at] for phase in envelope.import_kw)
        export_kw = tuple(phase[at] for phase in envelope.export_kw)
    return [f"import ≤ {_figures(import_kw)} kW", f"export ≤ {_figures(export_kw)} kW"]


def _figures(value: float | tuple[float, ...], digits: int = 2) -> str:
    values = value if isinstance(value, tuple) else (value,)
    return " / ".join(f"{each:z.{digits}f}" for each in values)
