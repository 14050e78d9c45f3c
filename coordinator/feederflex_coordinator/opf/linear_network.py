"""The network linearised at no load, and the decisions that act on it."""

from typing import NamedTuple

import numpy as np

from feederflex_coordinator.opf.expression import Expression, concatenate
from feederflex_coordinator.opf.model import Solution
from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.network import Network
from feederflex_physics.powerflow import port_current, solve_many
from feederflex_physics.sensitivity import VoltageSensitivity


class NetworkState(NamedTuple):
    """`(..., ports)` of voltage magnitudes, and `(..., conductors)` of current over rating."""

    voltage_pu: Floats
    loading: Complexes

    def within(self, band_pu: tuple[float, float], most_loading: float) -> Booleans:
        """`(...)`: whether every voltage and current is inside these limits."""
        in_band = (band_pu[0] <= self.voltage_pu) & (self.voltage_pu <= band_pu[1])
        return np.asarray(
            in_band.all(axis=-1) & (np.abs(self.loading) <= most_loading).all(axis=-1)
        )


class LinearNetwork:
    """Currents are taken at the unloaded voltages, `i = conj(s / v0)`.

    Under export this overstates both the rise in voltage and the currents, and under load it
    understates them. `corrected` removes the error at any one operating point.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.sensitivity = VoltageSensitivity(network)

    def current(self, power_kva: Complexes) -> Complexes:
        return port_current(power_kva, self.network.voltage_pu.offset)

    def change(self, power_kva: Complexes) -> NetworkState:
        per_kw, per_kvar = self.sensitivity.per_kw, self.sensitivity.per_kvar
        return NetworkState(
            power_kva.real @ per_kw.T + power_kva.imag @ per_kvar.T,
            self.current(power_kva) @ self.network.loading.matrix.T,
        )

    def moved(self, state: NetworkState, power_kva: Complexes) -> NetworkState:
        """`state`, with this much more drawn."""
        voltage_pu, loading = self.change(power_kva)
        return NetworkState(state.voltage_pu + voltage_pu, state.loading + loading)

    def state(self, power_kva: Complexes) -> NetworkState:
        unloaded = NetworkState(np.abs(self.network.voltage_pu.offset), self.network.loading.offset)
        return self.moved(unloaded, power_kva)

    def exact(self, power_kva: Complexes) -> NetworkState:
        """The AC solution, or the linear one for a case that has none."""
        phasor_pu = solve_many(self.network, power_kva)
        unsolved = np.isnan(phasor_pu[..., :1])
        if not unsolved.any():
            loading = self.network.loading.at(port_current(power_kva, phasor_pu))
            return NetworkState(np.abs(phasor_pu), loading)
        solved, linear = self.exact(np.where(unsolved, 0, power_kva)), self.state(power_kva)
        return NetworkState(
            np.where(unsolved, linear.voltage_pu, solved.voltage_pu),
            np.where(unsolved, linear.loading, solved.loading),
        )

    def corrected(self, base_kva: Complexes, control_kva: Complexes) -> NetworkState:
        """The state without control that makes the linear model exact at this control."""
        exact, change = self.exact(base_kva + control_kva), self.change(control_kva)
        return NetworkState(exact.voltage_pu - change.voltage_pu, exact.loading - change.loading)


class Controls:
    """Decisions `(..., controls)`, and the kVA `(controls, ports)` that one unit of each draws."""

    def __init__(self, *parts: tuple[Expression, Floats | Complexes]) -> None:
        lead = np.broadcast_shapes(*(values.shape[:-1] for values, _ in parts))
        spread = [values.broadcast((*lead, values.shape[-1])) for values, _ in parts]
        self.values = concatenate(spread, axis=-1)
        self.port_kva: Complexes = np.vstack([each for _, each in parts]).astype(complex)

    def power_kva(self, solution: Solution) -> Complexes:
        return np.asarray(solution[self.values] @ self.port_kva)
