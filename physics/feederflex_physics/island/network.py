"""The island's passive circuit, in which everything is linear in the converters' voltages.

    bridge ── R, L ──┬── coupling R, L ── bus ── lines and resistive loads
                     C

A converter's voltage is that of its filter capacitor. In steady state, d-q quantities are the
complex phasors `d + jq`. Voltages are per unit, and currents are in kVA at nominal voltage, so that
`v conj(i)` is the power of all three phases in kVA. A converter's power is at its DC side, and
positive into the island. Arrays may have any leading axes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers
from feederflex_physics.island.cell import Pack

Kind = Literal["battery", "pv", "load"]


@dataclass(frozen=True)
class Line:
    """Per phase. Buses are given by their position."""

    start: int
    end: int
    resistance_ohm: float
    inductance_h: float


@dataclass(frozen=True)
class Filter:
    resistance_ohm: float
    inductance_h: float
    capacitance_f: float
    coupling_resistance_ohm: float
    coupling_inductance_h: float


@dataclass(frozen=True)
class Converter:
    """One of kind `load` feeds a constant-power load. `current_a` rates the filter's inductor."""

    name: str
    kind: Kind
    bus: int
    current_a: float
    filter: Filter
    pack: Pack | None = None


@dataclass(frozen=True)
class Resistor:
    """A resistive load. Its size at any time is the power that it takes at nominal voltage."""

    name: str
    bus: int


@dataclass(frozen=True)
class Island:
    """`voltage_v` is line to line. Branches are the inductors, the couplings, then the lines."""

    voltage_v: float
    frequency_hz: float
    buses: tuple[str, ...]
    lines: tuple[Line, ...]
    converters: tuple[Converter, ...]
    resistors: tuple[Resistor, ...]

    @cached_property
    def households(self) -> tuple[str, ...]:
        """All that has an agent: the converters, then the resistive loads."""
        return (*(each.name for each in self.converters), *(each.name for each in self.resistors))

    @cached_property
    def packs(self) -> tuple[Pack, ...]:
        return tuple(each.pack for each in self.converters if each.pack)

    @cached_property
    def converter_bus(self) -> Integers:
        return np.array([each.bus for each in self.converters], dtype=int)

    @cached_property
    def resistor_bus(self) -> Integers:
        return np.array([each.bus for each in self.resistors], dtype=int)

    @cached_property
    def household_node(self) -> Integers:
        """Where each has its voltage: a converter at its capacitor, and a resistor at its bus."""
        count = len(self.converters)
        return np.concatenate([np.arange(count), count + self.resistor_bus])

    @property
    def amps_per_kva(self) -> float:
        return 1000 / (math.sqrt(3) * self.voltage_v)

    @cached_property
    def rating_kva(self) -> Floats:
        return np.array([each.current_a for each in self.converters]) / self.amps_per_kva

    @cached_property
    def impedance_pu(self) -> Complexes:
        """`(branches,)`"""
        filters = [each.filter for each in self.converters]
        ohms, henries = np.transpose(
            [(each.resistance_ohm, each.inductance_h) for each in filters]
            + [(each.coupling_resistance_ohm, each.coupling_inductance_h) for each in filters]
            + [(each.resistance_ohm, each.inductance_h) for each in self.lines]
        )
        return np.asarray((ohms + 2j * np.pi * self.frequency_hz * henries) / self._base_ohm)

    def of_kind(self, kind: Kind) -> Booleans:
        return np.array([each.kind == kind for each in self.converters])

    def safe_power_kw(self, voltage_pu: float) -> tuple[Floats, Floats]:
        """The least and most power that stay within each rating, with the capacitor's current."""
        count = len(self.converters)
        idle_kva = np.abs(voltage_pu * self._capacitor_pu)
        most_kw = voltage_pu * np.sqrt(np.maximum(self.rating_kva**2 - idle_kva**2, 0))
        heat_kw = self.impedance_pu[:count].real * self.rating_kva**2
        return np.minimum(heat_kw - most_kw, 0), most_kw

    def at_buses(self, load_kw: Floats) -> Floats:
        """`(buses,)` from `(resistors,)`."""
        return np.asarray(load_kw @ np.eye(len(self.buses))[self.resistor_bus])

    def bus_impedance(self, load_kw: Floats) -> Complexes:
        """`(buses, buses)` with these resistive loads, and every converter's voltage at zero."""
        shunts = self.at_buses(load_kw)[..., None] * np.eye(len(self.buses))
        return np.asarray(np.linalg.inv(self._bus_admittance + shunts), dtype=complex)

    def node_voltages(self, voltage_pu: Complexes, bus_impedance: Complexes) -> Complexes:
        """`(cases, nodes)` from `(cases, converters)`. Nodes are the converters, then the buses."""
        bus_pu = voltage_pu @ self._feeding @ bus_impedance
        own_pu = np.broadcast_to(voltage_pu, (*bus_pu.shape[:-1], len(self.converters)))
        return np.concatenate([own_pu, bus_pu], axis=-1)

    def currents(self, node_pu: Complexes) -> Complexes:
        """`(branches,)` from `(nodes,)`, away from the converters."""
        return node_pu @ self._branch_admittance

    def bridge_voltages(self, node_pu: Complexes) -> Complexes:
        """`(converters,)`"""
        return node_pu @ self._bridge

    def power_kw(self, node_pu: Complexes, by: Complexes | None = None) -> Floats:
        """`(converters,)`: `Re(u conj(i))`, for the bridge's voltage and the inductor's current.

        With `by`, the current is that of those other node voltages.
        """
        bridge_pu = self.bridge_voltages(node_pu)
        inductors = self._branch_admittance[:, : len(self.converters)]
        return np.asarray((bridge_pu * ((node_pu if by is None else by) @ inductors).conj()).real)

    def power_change_kw(self, node_pu: Complexes, change_pu: Complexes) -> Floats:
        """The derivative of `power_kw` along a change of the node voltages."""
        return self.power_kw(node_pu, change_pu) + self.power_kw(change_pu, node_pu)

    def output_kva(self, node_pu: Complexes, by: Complexes | None = None) -> Complexes:
        """`(converters,)`: what leaves each capacitor for its bus. `by` is as in `power_kw`."""
        count = len(self.converters)
        current = self.currents(node_pu if by is None else by)[..., count : 2 * count]
        return node_pu[..., :count] * current.conj()

    def loss_kw(self, node_pu: Complexes) -> Floats:
        """`(branches,)`"""
        return np.asarray(self.impedance_pu.real * np.abs(self.currents(node_pu)) ** 2)

    @property
    def _base_ohm(self) -> float:
        return self.voltage_v**2 / 1000

    @cached_property
    def _incidence(self) -> Floats:
        """`(nodes, couplings and lines)`"""
        count = len(self.converters)
        starts = [*range(count), *(count + line.start for line in self.lines)]
        ends = count + np.array([*self.converter_bus, *(line.end for line in self.lines)])
        nodes = np.eye(count + len(self.buses))
        return np.asarray(nodes[:, starts] - nodes[:, ends])

    @cached_property
    def _branch_admittance(self) -> Complexes:
        """`(nodes, branches)`. An inductor carries the coupling's current and the capacitor's."""
        count = len(self.converters)
        series = self._incidence / self.impedance_pu[count:]
        shunt = np.eye(len(series), count) * self._capacitor_pu
        return np.hstack([series[:, :count] + shunt, series])

    @cached_property
    def _capacitor_pu(self) -> Complexes:
        farads = np.array([each.filter.capacitance_f for each in self.converters])
        return np.asarray(2j * np.pi * self.frequency_hz * farads * self._base_ohm)

    @cached_property
    def _bridge(self) -> Complexes:
        count = len(self.converters)
        drop = self._branch_admittance[:, :count] * self.impedance_pu[:count]
        return np.asarray(np.eye(len(drop), count) + drop)

    @cached_property
    def _node_admittance(self) -> Complexes:
        return self._branch_admittance[:, len(self.converters) :] @ self._incidence.T

    @property
    def _bus_admittance(self) -> Complexes:
        return self._node_admittance[len(self.converters) :, len(self.converters) :]

    @property
    def _feeding(self) -> Complexes:
        return -self._node_admittance[: len(self.converters), len(self.converters) :]
