"""The loading that the live view shows: from the model, the homes' reports and any head meter."""

from typing import NamedTuple

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.runtime.overview import Overview
from feederflex_coordinator.state.head_meter import metered_current_a, with_metered_transformer
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.priors import Priors
from feederflex_coordinator.state.snapshot import Gatherer
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.powerflow import PowerFlow, port_current
from feederflex_protocols.messages import HEAD_METER


class Loading(NamedTuple):
    """At the head of the feeder, by phase. Loadings are shares of the rating.

    The power of this many homes is `estimated`. The head's own may be `metered`.
    """

    kw: list[float]
    kvar: list[float]
    current_a: list[float]
    transformer: float | None
    line: float | None
    line_name: str
    estimated: int = 0
    metered: bool = False


class LoadingGauge:
    def __init__(self, feeder: Feeder) -> None:
        self._network, self._priors = feeder.network, Priors(feeder)
        self._gatherer = Gatherer(feeder.network, feeder.step_s)
        self._power_flow = PowerFlow(feeder.network)

    def read(self, overview: Overview) -> Loading | None:
        """A home that is not present draws what its registered load and PV suggest, corrected by
        any head meter. It is `None` if that takes the sun, and nothing shows it.

        Raises `PowerFlowError` if the model has no solution.
        """
        network, views = self._network, overview.members.items()
        present = {name: Member(each.hello, each.report) for name, each in views if each.present}
        snapshot = self._gatherer.snapshot(overview.time_s, present)
        unheard, sun, head_kva = ~snapshot.heard, self._priors.sun(snapshot), metered_kva(overview)
        if sun is None and head_kva is None and self._priors.pv_kw[unheard].any():
            return None
        reported_kva = snapshot.grid_kw + 1j * snapshot.grid_kvar
        power_kva = np.where(unheard, self._priors.power_kva(sun or 0.0), reported_kva)
        if head_kva is not None:
            on_head, sharing = network.on_head, unheard @ network.on_head
            each_kva = (head_kva - power_kva @ on_head) / np.where(sharing > 0, sharing, np.inf)
            power_kva = power_kva + unheard * (on_head @ each_kva)
        current = port_current(power_kva, self._power_flow.solve(power_kva))
        shown_kva = network.head.power_kva(current) if head_kva is None else head_kva
        current_a = np.abs(network.head.current_a.at(current)).reshape(-1, 3).sum(axis=0)
        shares = np.abs(network.loading.at(current))
        if head_kva is not None:  # which also sees what is on no file, such as street lights
            metered_a = metered_current_a(network, head_kva[None], _metered_pu(overview)[None])
            shares = with_metered_transformer(network, metered_a, shares[None])[0]
            current_a = np.where(np.isnan(metered_a[0]), current_a, np.abs(metered_a[0]))
        transformer, lines = shares[network.in_transformer], np.flatnonzero(~network.in_transformer)
        worst = int(lines[shares[lines].argmax()]) if len(lines) else None
        reports = (present[name].report for name in network.households if name in present)
        measured = sum(bool(each and not each.bridged) for each in reports)
        return Loading(
            shown_kva.real.round(2).tolist(),
            shown_kva.imag.round(2).tolist(),
            current_a.round(1).tolist(),
            round(float(transformer.max()), 4) if len(transformer) else None,
            None if worst is None else round(float(shares[worst]), 4),
            "" if worst is None else network.conductors[worst],
            len(network.households) - measured,
            head_kva is not None,
        )


def metered_kva(overview: Overview) -> Complexes | None:
    meter = overview.members.get(HEAD_METER)
    if not (meter and meter.present and meter.report) or meter.report.bridged:
        return None
    by_phase = np.eye(3)[list(meter.hello.phases)]
    return np.asarray((meter.report.grid_kw + 1j * np.array(meter.report.grid_kvar)) @ by_phase)


def _metered_pu(overview: Overview) -> Floats:
    meter = overview.members[HEAD_METER]
    assert meter.report is not None
    return np.asarray(meter.report.voltage_pu @ np.eye(3)[list(meter.hello.phases)])
