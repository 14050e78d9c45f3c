"""The upstream voltage over time: from a file, with a seeded daily swing, or both."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from feederflex_inputs.networks.feeder_model import FeederModel
from feederflex_inputs.phrases import listed
from feederflex_inputs.series.model import Series
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.circuit import Circuit
from feederflex_physics.network import Network
from feederflex_physics.profile import Profile
from feederflex_physics.supply import (
    MOST_SPREAD,
    SwappedOffsets,
    head_turn,
    source_sequences,
    source_voltages_v,
    swapped_offsets,
)
from feederflex_physics.wall_clock import DAY_S
from feederflex_protocols.messages import PLAUSIBLE_PU
from feederflex_sims.scenario.checking import Checked
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.recorded import RecordedSeries, Span

# The swing is a sum of waves: their cycles a day, and their shares of the amplitude. The phases
# share the first two, and each has its own of the last, which makes no two days alike.
_CYCLES, _SHARES = np.array([1, 2, 1.37]), np.array([0.7, 0.15, 0.15])
# How far from a nominal voltage a file's median may be. The nominal ones are √3 apart.
_NEAR = 1.25


@dataclass(frozen=True)
class Supply:
    """`nominal_pu` is the voltage at which `network` was reduced.

    `recorded_pu` has a profile for all phases or one for each, or none if there is no file.
    """

    network: Network
    swapped: SwappedOffsets
    turn: Complexes
    nominal_pu: float
    recorded_pu: tuple[Profile, ...]
    swing_pu: float
    seed: int

    def voltages_pu(self, edges_s: Floats) -> Floats:
        """`(steps, 3)`, on the homes' phases. With fewer than three, they all move alike."""
        recorded_pu = [each.means(edges_s) for each in self.recorded_pu]
        level_pu = np.column_stack(recorded_pu) if recorded_pu else self.nominal_pu
        swing = _swing((edges_s[:-1] + edges_s[1:]) / 2, self.seed)
        return level_pu + self.swing_pu * (swing if self.turn.any() else swing[:, [0, 0, 0]])

    def sequences(self, edges_s: Floats) -> Complexes:
        factors = self.voltages_pu(edges_s) / self.nominal_pu
        return source_sequences(self.turn, factors)

    @property
    def moves(self) -> bool:
        """One that does not is there only for a tap changer to scale."""
        return bool(self.recorded_pu or self.swing_pu)


def scenario_supply(
    checked: Checked,
    network: Network,
    ports: Mapping[str, tuple[int, ...]],
    span: Span,
    notes: Notes,
) -> Supply | None:
    """`None` if the voltage is fixed, and there is no tap changer."""
    scenario, circuit = checked.scenario, checked.circuit
    table = scenario.supply
    if not (table.names_a_file or table.swing_pu or scenario.active_tap_changer):
        return None
    nominal_pu = scenario.feeder.source_pu or own_source_pu(checked.model)
    source_v = _source_v(circuit) / nominal_pu
    head_kv = np.abs(network.head.voltage_kv.offset)
    head_v = 1000 * float(head_kv[head_kv > 0].mean()) / nominal_pu
    between_v = head_v * (2 if network.wiring == "split" else 3**0.5)
    nominal_v = head_v, between_v, source_v, source_v * 3**0.5
    swapped, turn = swapped_offsets(circuit, ports), head_turn(circuit)
    recorded = (
        _recorded(checked, nominal_v, bool(turn.any()), span, notes) if table.names_a_file else ()
    )
    return Supply(network, swapped, turn, nominal_pu, recorded, table.swing_pu, scenario.seed)


def own_source_pu(model: FeederModel) -> float:
    """As the feeder's file has it."""
    return _source_v(model.circuit()) / _source_v(model.circuit(1.0))


def _source_v(circuit: Circuit) -> float:
    return float(abs(source_voltages_v(circuit)[circuit.supply_nodes[0]]))


def _swing(times_s: Floats, seed: int) -> Floats:
    """`(steps, 3)`, within ±1."""
    starts = np.random.default_rng([seed, zlib.crc32(b"supply")]).random(len(_CYCLES))
    turns = starts + np.outer(np.arange(3), [0, 0, 1 / 3])
    cycles = np.outer(times_s / DAY_S, _CYCLES)[:, None] + turns
    return np.asarray((_SHARES * np.sin(2 * np.pi * cycles)).sum(axis=2))


def _by_phase(columns: Sequence[Series]) -> Sequence[Series]:
    """In the order a, b, c or 1, 2, 3 if their names differ in just that, or else as they are."""
    ordered = sorted(columns, key=lambda series: series.name.casefold())
    letters = zip_longest(*(series.name.casefold() for series in ordered), fillvalue="")
    differing = ["".join(each) for each in letters if len(set(each)) > 1]
    return ordered if differing in (["abc"], ["123"]) else columns


def _recorded(
    checked: Checked, nominal_v: Sequence[float], three_phase: bool, span: Span, notes: Notes
) -> tuple[Profile, ...]:
    """`nominal_v` is what a source at 1 pu gives the unloaded head, and what it has itself."""
    table = checked.scenario.supply
    files = RecordedSeries("supply", [table], checked.files, replace(span, day_ahead=False), notes)
    columns = files.series(table) if table.columns else _by_phase(files.series(table))
    names = [series.name for series in columns]
    if len(columns) > 1 and not three_phase:
        cause = "this feeder is not three-phase, so choose one with supply.columns"
        raise files.fault(table, f"has the voltages {listed(names)}; {cause}")
    if len(columns) not in (1, 3):
        cause = "choose one, or one for each phase, with supply.columns"
        raise files.fault(table, f"has the voltages {listed(names)}; {cause}")
    profiles = [files.profile(table, series).scaled(table.scale) for series in columns]
    step_s = min(each.step_s for each in profiles)
    edges_s = np.r_[np.arange(span.start_s, span.end_s, step_s), span.end_s]
    values = np.array([each.means(edges_s) for each in profiles])

    bases = [1.0, *nominal_v]
    median = float(np.median(values))
    near = [base for base in bases if base / _NEAR < median < base * _NEAR]
    if not near:
        nominal = ", ".join(dict.fromkeys(f"{volts:.0f} V" for volts in bases[1:]))
        cause = f"its median, {median:g}, is neither near 1 pu nor near this feeder's {nominal}"
        raise files.fault(table, f"{cause}; see supply.unit and supply.scale")
    if (base := near[0]) != 1:
        files.note(table, f"{base:.1f} V was taken as a source at 1 pu")

    def when(step: int) -> str:
        return f"at {span.local_time(edges_s[step]):%Y-%m-%d %H:%M} of the trial"

    low_pu, high_pu = PLAUSIBLE_PU
    for step, column in np.argwhere(((values < low_pu * base) | (values > high_pu * base)).T)[:1]:
        cause = f"{values[column, step]:g} {when(step)} is outside {low_pu} to {high_pu} pu"
        raise files.fault(table, f"{names[column]}: {cause}; an outage cannot be simulated")
    for step in np.flatnonzero(np.ptp(values, axis=0) > MOST_SPREAD * values.mean(axis=0))[:1]:
        raise files.fault(table, f"the phases differ by more than {MOST_SPREAD:.0%} {when(step)}")
    if len(names) == 3:
        files.note(table, f"phases a, b and c are {', '.join(names)}")
    return tuple(each.scaled(1 / base) for each in profiles)
