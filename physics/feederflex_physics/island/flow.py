"""The steady state that the converters' local loops settle in.

- A battery with a reference holds it, and so the frequency, unless that takes more power than it
  has. Then it turns its angle until its power is at the limit.
- PV and constant-power loads turn their angle until they deliver or draw their power.
- A converter with no reference follows the voltage that others set, and gives no reactive power.
  If none has one, the batteries set the voltage, and lower it as they give reactive power.
- When no battery holds a reference, the frequency moves until power balances. Over the first
  `BAND_HZ` the batteries share the difference, in proportion to their headroom. Over the second, PV
  backs off or loads are shed. If even that is not enough, the island goes dark.

Reactances keep their values at nominal frequency.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.island.network import Island
from feederflex_physics.powerflow import PowerFlowError

BAND_HZ = 0.5
# The fall in voltage when a converter gives its whole rating as reactive power.
_VOLTAGE_DROOP_PU = 0.1
_TOLERANCE = 1e-9
_MAX_ITERATIONS = 25
_BALANCE_KW = 1e-6


@dataclass(frozen=True)
class Controls:
    """Arrays are `(converters,)`, but for the resistive `load_kw`.

    Where a converter `droops`, its reference is only the voltage that it may droop from. PV wants
    to give `highest_kw`, and a constant-power load to draw `lowest_kw`, which is negative.
    """

    reference_pu: Complexes
    droops: Booleans
    lowest_kw: Floats
    highest_kw: Floats
    load_kw: Floats


@dataclass(frozen=True)
class Flow:
    """`limited` marks the batteries that left their reference. In the dark, every voltage is 0.

    `served` is the share of the loads that the frequency has left connected.
    """

    node_pu: Complexes
    frequency_hz: float
    served: float
    limited: Booleans


def solve_island(island: Island, controls: Controls) -> Flow:
    commanded = island.of_kind("battery") & ~controls.droops
    holding = commanded.copy()
    target_kw = np.where(island.of_kind("pv"), controls.highest_kw, 0.0)
    target_kw = np.where(island.of_kind("load"), controls.lowest_kw, target_kw)
    while holding.any():
        try:
            node_pu, _ = _settle(island, controls, holding, target_kw, controls.load_kw)
        except PowerFlowError:
            break
        power_kw = island.power_kw(node_pu)
        allowed_kw = np.clip(power_kw, controls.lowest_kw, controls.highest_kw)
        beyond = holding & (np.abs(power_kw - allowed_kw) > _BALANCE_KW)
        if not beyond.any():
            return Flow(node_pu, island.frequency_hz, 1.0, commanded & ~holding)
        target_kw[beyond] = allowed_kw[beyond]
        holding &= ~beyond
    return _drift(island, controls, target_kw, commanded)


def _drift(island: Island, controls: Controls, target_kw: Floats, limited: Booleans) -> Flow:
    """Find the frequency, in bands above nominal, at which nothing is missing."""
    battery, nobody = island.of_kind("battery"), np.zeros_like(limited)

    def settle(bands: float) -> tuple[Complexes, float]:
        edge_kw = controls.lowest_kw if bands > 0 else controls.highest_kw
        way = np.where(battery, min(abs(bands), 1), max(abs(bands) - 1, 0))
        power_kw = target_kw + way * (edge_kw - target_kw)
        return _settle(island, controls, nobody, power_kw, min(2 + bands, 1) * controls.load_kw)

    def missing_kw(bands: float) -> float:
        try:
            return settle(bands)[1]
        except PowerFlowError:  # more load than the lines can carry
            return float(island.rating_kva.sum())

    from scipy.optimize import brentq  # slow to import, and a feeder's trial needs none of it

    way = -1 if missing_kw(0) > 0 else 1
    for outer in (way, 2 * way):
        if way * missing_kw(outer) >= 0:
            bands = float(brentq(missing_kw, outer - way, outer, xtol=1e-13))
            node_pu, left_kw = settle(bands)
            if abs(left_kw) > _BALANCE_KW:
                raise PowerFlowError("the island has no steady state: its lines are too weak")
            return Flow(node_pu, island.frequency_hz + BAND_HZ * bands, min(2 + bands, 1), limited)
    return Flow(np.zeros(len(limited) + len(island.buses), dtype=complex), 0.0, 0.0, limited)


def _settle(
    island: Island, controls: Controls, holding: Booleans, target_kw: Floats, load_kw: Floats
) -> tuple[Complexes, float]:
    """Newton's method in the converters' angles and magnitudes. Returns the node voltages.

    If nobody is `holding`, it also returns what each battery must give beyond its target.
    """
    count, battery = len(holding), island.of_kind("battery")
    nodes = partial(island.node_voltages, bus_impedance=island.bus_impedance(load_kw))
    droop = np.where(controls.droops, _VOLTAGE_DROOP_PU / island.rating_kva, 0.0)
    sets_voltage = battery if controls.droops.all() else ~controls.droops
    wanted_rad, wanted_pu = np.angle(controls.reference_pu), np.abs(controls.reference_pu)
    start_pu = np.where(sets_voltage, wanted_pu, wanted_pu[sets_voltage].mean())
    unknown = np.concatenate([wanted_rad, start_pu, [0.0]])
    own = np.eye(2 * count + 1)
    jacobian = np.zeros_like(own)
    # The last equation either leaves nothing missing, or else fixes the angle that all share.
    jacobian[-1] = own[-1] if holding.any() else own[0]
    jacobian[:count, -1] = np.where(battery & ~holding, -1.0, 0.0)
    for _ in range(_MAX_ITERATIONS):
        angle, magnitude, missing_kw = unknown[:count], unknown[count:-1], float(unknown[-1])
        turn = np.exp(1j * angle)
        node_pu = nodes(magnitude * turn)
        excess_kw = island.power_kw(node_pu) - target_kw - battery * missing_kw
        sag_pu = sets_voltage * (magnitude - wanted_pu) + droop * island.output_kva(node_pu).imag
        residual = np.concatenate([np.where(holding, 0.0, excess_kw), sag_pu, [0.0]])
        if np.abs(residual).max() < _TOLERANCE * max(1, island.rating_kva.max() / 100):
            return node_pu, missing_kw
        change_pu = nodes(np.vstack([np.diag(1j * magnitude * turn), np.diag(turn)]))
        kw = island.power_change_kw(node_pu, change_pu).T
        kvar = (island.output_kva(node_pu, change_pu) + island.output_kva(change_pu, node_pu)).imag
        jacobian[:count, :-1] = np.where(holding[:, None], own[:count, :-1], kw)
        jacobian[count:-1, :-1] = sets_voltage[:, None] * own[count:-1, :-1] + (droop * kvar).T
        try:
            unknown = unknown - np.linalg.solve(jacobian, residual)
        except np.linalg.LinAlgError:
            break
        if not np.abs(unknown[:count]).max() < np.pi / 2 or unknown[count:-1].min() <= 0:
            break
    raise PowerFlowError("the island has no steady state: its lines are too weak")
