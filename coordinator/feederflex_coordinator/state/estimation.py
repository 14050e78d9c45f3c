"""State estimation: the voltage and power at every port, and how sure they are.

The network model is solved with the metered powers, and with priors for the other homes. What the
meters show then differs from the model by

    r = F z + e

with `e` the meters' noise, and `z` independent causes of unit variance: the error in each unmetered
home's power, in the sun that they share, in the supply's voltage, and in the model near each
metered home. This is weighted least squares with pseudo-measurements. Given `r`,

    z = (Fᵀ W F + I)⁻¹ Fᵀ W r,   with covariance (Fᵀ W F + I)⁻¹

That covariance is scaled by how large the residuals have lately been, beside what was assumed.
A metered port keeps its measured voltage, whatever the model says.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.state.learning import Learner
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.priors import Priors
from feederflex_coordinator.state.snapshot import Gatherer, Snapshot
from feederflex_coordinator.state.supply_steps import SupplySteps
from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.network import PHASES, Network
from feederflex_physics.powerflow import PowerFlow, PowerFlowError, port_current
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Report

# Standard deviations: of the supply's voltage on all phases and on each, and of the sun.
_SUPPLY_PU, _SUPPLY_PHASE_PU, _SUN = 0.02, 0.005, 0.2
_TAPPED_SUPPLY_PU = 0.06  # behind a tap changer, whose position is not known
# Reports of one tap change may come in different steps, so even this part of one is not learned.
_SUSPECT_TAPS = 0.25
# Of the model's error, as if a metered home drew this much more, and of the meters.
_MODEL_KW, _METER_PU, _HEAD_KW = 0.2, 1e-3, 0.5
_KVAR_PER_KW = 0.3  # an unmetered home's reactive power is this much less uncertain
_FORGETTING = 0.95  # of the residuals' size, at each step
# Without a model, a home with no meter may lie beyond the metered ones, by this share of the spread
# of the voltages on its phase.
_BEYOND = 0.1


@dataclass(frozen=True)
class Estimate:
    """The last step: `(ports,)`, but for the conductors' `loading` and `loading_sigma`.

    Only `known` ports have a voltage. `next_kva` is what will be drawn if nothing is asked.
    `tap_change_pu` is how far a tap changer seems to have moved since the estimate before.
    """

    snapshot: Snapshot
    known: Booleans
    voltage_pu: Floats
    sigma_pu: Floats
    power_kva: Complexes
    next_kva: Complexes
    loading: Complexes
    loading_sigma: Floats
    tap_change_pu: float = 0.0


class Estimator:
    """`feeder` and `linear` hold the model as corrected so far. A correction replaces them."""

    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        self._gatherer = Gatherer(feeder.network, feeder.step_s)
        self.learner = Learner(feeder, journal) if feeder.learns else None
        self.priors, self._steps = Priors(feeder), SupplySteps()
        self._sun: float | None = None
        self._misfit = 1.0
        self._last: Estimate | None = None
        self._adopt(self.learner.feeder if self.learner else feeder)

    def estimate(self, now_s: float, members: Mapping[str, Member]) -> Estimate:
        """Call it every step. The same reports again give the very same estimate."""
        snapshot = self._gatherer.snapshot(now_s, members)
        if self._last and snapshot is self._last.snapshot:
            return self._last
        power_kva = snapshot.grid_kw + 1j * snapshot.grid_kvar
        next_kva, more_kw = snapshot.next_kw + 1j * snapshot.next_kvar, np.zeros(len(power_kva))
        if not snapshot.heard.all():
            # The sun that the homes announced a step ago is the one that has now been metered.
            sun = self.priors.sun(snapshot)
            before = (sun if self._sun is None else self._sun) or 0.0
            self._sun = before if sun is None else sun
            power_kva = np.where(snapshot.heard, power_kva, self.priors.power_kva(before))
            more_kw = (before - self._sun) * self.priors.pv_kw
        taps = 0.0
        if step_pu := self.feeder.tap_step_pu:
            taps = self._steps.common_change_pu(self.linear, snapshot, power_kva) / step_pu
        if self.learner and abs(taps) > _SUSPECT_TAPS:
            self.learner.interrupt()
        if self.learner and self.learner.observe(now_s, snapshot, power_kva):
            self._adopt(self.learner.feeder)
        self._last = self._complete(snapshot, power_kva, next_kva, more_kw)
        if round(taps):
            self._last = replace(self._last, tap_change_pu=round(taps) * step_pu)
        return self._last

    def _adopt(self, feeder: Feeder) -> None:
        self.feeder, self.linear = feeder, LinearNetwork(feeder.network)
        self._power_flow = PowerFlow(feeder.network)
        self._angles = np.exp(1j * np.angle(feeder.network.voltage_pu.offset))
        self._gain: _Gain | None = None

    def _complete(
        self, snapshot: Snapshot, power_kva: Complexes, next_kva: Complexes, more_kw: Floats
    ) -> Estimate:
        network, metered = self.feeder.network, snapshot.metered
        known, voltage_pu, sigma_pu = snapshot.heard, snapshot.voltage_pu, np.zeros(network.ports)
        loading_sigma = np.zeros(len(network.conductors))
        if metered.all():
            pass
        elif not self.feeder.has_model:
            voltage_pu, sigma_pu = self._carried_pu(snapshot, power_kva), self._beyond_pu(snapshot)
        elif (metered.any() or snapshot.head) and (fit := self._fit(snapshot, power_kva)):
            gain, modelled_pu, causes = fit
            known = np.ones_like(metered)
            voltage_pu = np.where(metered, voltage_pu, modelled_pu + gain.voltage_pu @ causes)
            power_kva = power_kva + gain.power_kva @ causes
            scale = np.sqrt(self._misfit)
            sigma_pu, loading_sigma = scale * gain.sigma_pu * ~metered, scale * gain.loading_sigma
        else:
            voltage_pu = self._carried_pu(snapshot, power_kva)
        next_kva = np.where(snapshot.heard, next_kva, power_kva + more_kw)
        current = port_current(power_kva, np.where(known, voltage_pu, 1.0) * self._angles)
        if (head := snapshot.head) and not self.feeder.has_model:
            # The only rating is the transformer's, and this is its very current.
            current = _matching_head(network, current, head)
        loading = network.loading.at(current)
        return Estimate(
            snapshot, known, voltage_pu, sigma_pu, power_kva, next_kva, loading, loading_sigma
        )

    def _fit(
        self, snapshot: Snapshot, power_kva: Complexes
    ) -> "tuple[_Gain, Floats, Floats] | None":
        """The gain, the model's voltages and the causes `z`, unless the model has no solution."""
        network, metered, head = self.feeder.network, snapshot.metered, snapshot.head
        try:
            phasor_pu = self._power_flow.solve(power_kva)
        except PowerFlowError:
            return None
        modelled_pu = np.abs(phasor_pu)
        residuals = [(snapshot.voltage_pu - modelled_pu)[metered]]
        if head:
            current = port_current(power_kva, phasor_pu)
            phases = list(network.head_phases)
            head_pu = network.head_voltage_pu(current)[phases]
            head_kva = network.head.power_kva(current)[phases]
            residuals += (
                head.voltage_pu - head_pu,
                head.grid_kw - head_kva.real,
                head.grid_kvar - head_kva.imag,
            )
        if self._gain is None or self._gain.meters != (metered.tobytes(), bool(head)):
            supply_pu = _TAPPED_SUPPLY_PU if self.feeder.tap_step_pu else _SUPPLY_PU
            self._gain = _Gain(self.linear, self.priors, metered, bool(head), supply_pu)
        causes, misfit = self._gain.explain(np.concatenate(residuals))
        self._misfit += (1 - _FORGETTING) * (misfit - self._misfit)
        return self._gain, modelled_pu, causes

    def _carried_pu(self, snapshot: Snapshot, power_kva: Complexes) -> Floats:
        """A failed meter repeats its last voltage, so the last estimate is moved on instead."""
        stale, last = snapshot.heard & ~snapshot.metered, self._last
        if last is None or not stale.any():
            return snapshot.voltage_pu
        more_kva = power_kva - last.power_kva
        moved_pu = last.voltage_pu + self.linear.sensitivity.change_pu(more_kva.real, more_kva.imag)
        return np.where(stale & last.known, moved_pu, snapshot.voltage_pu)

    def _beyond_pu(self, snapshot: Snapshot) -> Floats:
        network, head = self.feeder.network, snapshot.head
        phase_of, sigma_pu = network.port_phase, np.zeros(len(snapshot.heard))
        head_pu = dict(zip(network.head_phases, head.voltage_pu, strict=True)) if head else {}
        for phase in range(len(PHASES)):
            seen_pu = snapshot.voltage_pu[snapshot.heard & (phase_of == phase)].tolist()
            seen_pu += [head_pu[phase]] if phase in head_pu else []
            sigma_pu[phase_of == phase] = _BEYOND * np.ptp(seen_pu or [0.0])
        return sigma_pu


class _Gain:
    """For one set of meters. `voltage_pu` and `power_kva` are `(ports, causes)`.

    The argument `sigma_pu` is that of the supply's voltage.
    """

    def __init__(
        self, linear: LinearNetwork, priors: Priors, metered: Booleans, head: bool, sigma_pu: float
    ) -> None:
        network = linear.network
        self.meters = metered.tobytes(), head
        ports, phases = np.eye(network.ports), list(network.head_phases)
        homes_kw = (priors.sigma_kw[:, None] * ports)[~metered]
        drawn = np.vstack([homes_kw, 1j * _KVAR_PER_KW * homes_kw, _SUN * priors.pv_kw * ~metered])
        seeming = np.vstack([drawn, _MODEL_KW * ports[metered]])
        supply_pu = np.vstack([np.full(3, sigma_pu), _SUPPLY_PHASE_PU * np.eye(3)])
        moved_pu = linear.sensitivity.change_pu(seeming.real, seeming.imag)
        self.voltage_pu: Floats = np.vstack([moved_pu, supply_pu @ network.on_head.T]).T
        count = self.voltage_pu.shape[1]
        self.power_kva: Complexes = np.pad(drawn, ((0, count - len(drawn)), (0, 0))).T

        rows, noise = [self.voltage_pu[metered]], [np.full(metered.sum(), _METER_PU)]
        current = linear.current(self.power_kva.T)
        if head:
            head_pu = network.head_voltage_pu(current) - network.head_voltage_pu(0 * current[0])
            head_pu[-len(supply_pu) :] = supply_pu
            head_kva = network.head.power_kva(current) - network.head.power_kva(0 * current[0])
            rows += head_pu.T[phases], head_kva.real.T[phases], head_kva.imag.T[phases]
            noise += np.full(len(phases), _METER_PU), np.full(2 * len(phases), _HEAD_KW)
        self._noise = np.concatenate(noise)
        self._seen = np.vstack(rows) / self._noise[:, None]
        covariance = np.linalg.inv(self._seen.T @ self._seen + np.eye(count))
        self._gain = covariance @ self._seen.T
        self.sigma_pu = _sigma(self.voltage_pu, covariance)
        loading = (network.loading.at(current) - network.loading.offset).T
        self.loading_sigma = _sigma(loading, covariance)

    def explain(self, residuals: Floats) -> tuple[Floats, float]:
        """The causes, and χ² for each measurement, which is about 1 if all is as assumed."""
        weighted = residuals / self._noise
        causes = self._gain @ weighted
        return causes, float(weighted @ (weighted - self._seen @ causes)) / len(weighted)


def _matching_head(network: Network, current: Complexes, head: Report) -> Complexes:
    """The nearest currents at the ports that give those which the head meter shows."""
    phases, at_head = list(network.head_phases), network.head
    head_kva = np.add(head.grid_kw, np.multiply(1j, head.grid_kvar))
    metered_a = port_current(head_kva, at_head.voltage_kv.offset[phases] * head.voltage_pu)
    missing_a = metered_a - at_head.current_a.at(current)[phases]
    return np.asarray(current + np.linalg.lstsq(at_head.current_a.matrix[phases], missing_a)[0])


def _sigma(effects: Floats | Complexes, covariance: Floats) -> Floats:
    return np.asarray(np.sqrt(((effects @ covariance) * effects.conj()).real.sum(axis=1).clip(0)))
