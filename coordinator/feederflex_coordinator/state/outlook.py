"""The homes' forecasts, gathered on one time axis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.state.priors import LOAD_KVAR_PER_KW
from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.wall_clock import DAY_S

# PV is taken to lie within this many standard errors of its forecast.
BOX_SIGMAS = 3


@dataclass(frozen=True)
class Outlook:
    """Each array is `(steps, homes)`."""

    load_kva: Complexes
    pv_kw: Floats
    pv_sigma_kw: Floats
    buy_price: Floats
    sell_price: Floats

    @property
    def net_load_kw(self) -> Floats:
        return self.load_kva.real - self.pv_kw


def gather_outlook(
    feeder: Feeder, members: Mapping[str, Member], edges_s: Floats
) -> Outlook | None:
    """Each forecast at the middle of each interval, or `None` if no home has sent one.

    Past its end a forecast repeats its last day. A home without one gets the others' mean, but for
    its registered load, and PV in proportion to its registered peak.
    """
    network = feeder.network
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    series = np.full((6, len(middles_s), len(network.households)), np.nan)
    for k, name in enumerate(network.households):
        if (member := members.get(name)) and (sent := member.forecast):
            count, day = len(sent.load_kw), max(1, round(DAY_S / sent.step_s))
            at = np.maximum(
                (middles_s + member.clock_ahead_s - sent.start_s) // sent.step_s, 0
            ).astype(int)
            at = np.where(at < count, at, np.maximum(count - day + (at - count) % day, 0))
            rows = (
                sent.load_kw,
                sent.load_kvar,
                sent.pv_kw,
                sent.pv_sigma_kw,
                sent.buy_price,
                sent.sell_price,
            )
            series[:, :, k] = np.array(rows)[:, at]
    known = ~np.isnan(series[0, 0])
    if not known.any():
        return None
    series[:, :, ~known] = series[:, :, known].mean(axis=2, keepdims=True)
    if feeder.register and not known.all():
        on_file = [feeder.register[name] for name in network.households]
        mean_kw, peak_kw = np.transpose([(each.load_kw, each.pv_kw) for each in on_file])
        series[:2, :, ~known] = np.outer([1, LOAD_KVAR_PER_KW], mean_kw[~known])[:, None]
        sun = series[2:4, :, known].sum(axis=2, keepdims=True) / max(peak_kw[known].sum(), 1e-9)
        series[2:4, :, ~known] = sun.clip(max=1) * peak_kw[~known]  # some PV may not be on file
    load_kw, load_kvar, *rest = series
    return Outlook(load_kw + 1j * load_kvar, *rest)
