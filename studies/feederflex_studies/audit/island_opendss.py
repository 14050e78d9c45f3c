"""The island's circuit in OpenDSS: three phases, in volts and ohms, and none of our equations."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.island.network import Island

TOOL = "OpenDSS"
_STIFF_OHM = 1e-8


class Solved(NamedTuple):
    """`current_a` is in each converter's inductor, and `power_kw` at its DC side."""

    bus_pu: Complexes
    current_a: Floats
    power_kw: Floats


def solve_in_opendss(island: Island, voltage_pu: Complexes, load_kw: Floats) -> Solved:
    """With these voltages on the converters' capacitors, and resistive loads of this size."""
    import opendssdirect

    dss = opendssdirect.NewContext()
    for command in _script(island, voltage_pu, load_kw):
        dss.Text.Command(command)
    volts, current_a, power_kw = [], [], []
    for bus in range(len(island.buses)):
        dss.Circuit.SetActiveBus(f"bus{bus}")
        volts.append(complex(*dss.Bus.Voltages()[:2]))
    for k, converter in enumerate(island.converters):
        dss.Circuit.SetActiveElement(f"vsource.converter{k}")
        current_a.append(dss.CktElement.CurrentsMagAng()[0])
        heat_kw = 3 * converter.filter.resistance_ohm * current_a[-1] ** 2 / 1000
        power_kw.append(heat_kw - sum(dss.CktElement.Powers()[0:6:2]))
    bus_pu = np.asarray(np.divide(volts, island.voltage_v / math.sqrt(3)), dtype=complex)
    return Solved(bus_pu, np.array(current_a), np.array(power_kw))


def _script(island: Island, voltage_pu: Complexes, load_kw: Floats) -> Iterator[str]:
    """Elements are numbered, so that no name of the user's becomes part of a command."""
    kv, omega = island.voltage_v / 1000, 2 * math.pi * island.frequency_hz
    yield f"set defaultbasefrequency={island.frequency_hz}"
    yield f"new circuit.island bus1=elsewhere frequency={island.frequency_hz}"
    for k, (converter, volts) in enumerate(zip(island.converters, voltage_pu, strict=True)):
        own = converter.filter
        yield (
            f"new vsource.converter{k} bus1=own{k} basekv={kv} pu={abs(volts)}"
            f" angle={np.angle(volts, deg=True)} z1=[0 {_STIFF_OHM}] z0=[0 {_STIFF_OHM}]"
            f" frequency={island.frequency_hz}"
        )
        if own.capacitance_f:
            yield f"new capacitor.filter{k} bus1=own{k} cuf=[{1e6 * own.capacitance_f}]"
        yield (
            f"new reactor.coupling{k} bus1=own{k} bus2=bus{converter.bus}"
            f" r={own.coupling_resistance_ohm} x={omega * own.coupling_inductance_h}"
        )
    for k, line in enumerate(island.lines):
        yield (
            f"new reactor.line{k} bus1=bus{line.start} bus2=bus{line.end}"
            f" r={line.resistance_ohm} x={omega * line.inductance_h}"
        )
    for k, (resistor, kw) in enumerate(zip(island.resistors, load_kw, strict=True)):
        yield f"new load.load{k} bus1=bus{resistor.bus} kv={kv} kw={kw} kvar=0 model=2"
    yield "solve mode=direct"
