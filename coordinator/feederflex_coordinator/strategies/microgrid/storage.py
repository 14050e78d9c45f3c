"""The batteries as the controller sees them: through their fitted efficiencies."""

import numpy as np

from feederflex_coordinator.site import Site
from feederflex_coordinator.strategies.microgrid.plan import Situation
from feederflex_physics.arrays import Floats
from feederflex_physics.wall_clock import HOUR_S

# The paper's constant efficiencies are those at this state of charge and share of the rating.
_NOMINAL_SOC, _NOMINAL_SHARE = 0.7, 0.05
# At less than this share of the rating, the fit's error would outweigh the loss.
_LEAST_FITTED_SHARE = 0.1
# A battery outside its range is brought back at this share of its rating.
_RECOVERY_SHARE = 0.002


def held_loss_shares(site: Site, now: Situation) -> Floats:
    """`(2, batteries)`: the loss for each kW given when charging (negative) and discharging.

    Efficiencies are constant, or else those at the present state of charge and the last power.
    """
    ways, shares = np.array([-1.0, 1.0]), []
    for pack, soc, last_kw in zip(site.network.packs, now.soc, now.battery_kw, strict=True):
        if site.settings.efficiency == "constant":
            efficiency = pack.efficiency(_NOMINAL_SOC, _NOMINAL_SHARE * pack.power_kw * ways)
        else:
            efficiency = pack.fitted_efficiency(soc, np.clip(abs(last_kw), 1e-9, None) * ways)
        shares.append(efficiency**-ways - 1)
    return np.transpose(shares)


def loss_per_kw2(site: Site, now: Situation, power_kw: Floats) -> Floats:
    """`(steps, batteries)`: `k` such that the loss is `k p²`, at each step of a plan."""
    columns = []
    for pack, soc, planned_kw in zip(site.network.packs, now.soc, power_kw.T, strict=True):
        drawn_kwh = (planned_kw.cumsum() - planned_kw / 2) * site.step_s / HOUR_S
        socs = np.clip(soc - drawn_kwh / pack.stored_kwh(1), pack.soc_min, pack.soc_max)
        size_kw = np.clip(np.abs(planned_kw), _LEAST_FITTED_SHARE * pack.power_kw, pack.power_kw)
        way = np.where(planned_kw < 0, -1.0, 1.0)
        columns.append(np.abs(pack.fitted_efficiency(socs, way * size_kw) ** -way - 1) / size_kw)
    return np.transpose(columns)


def energy_range_kw_steps(site: Site, now: Situation) -> tuple[Floats, Floats]:
    """`(steps, batteries)`: the least and the most that each may have gained after each step."""
    margin, packs = site.settings.soc_margin, site.network.packs
    low_kwh, start_kwh, high_kwh = np.transpose(
        [
            pack.stored_kwh([pack.soc_min + margin, soc, pack.soc_max - margin])
            for pack, soc in zip(packs, now.soc, strict=True)
        ]
    )
    steps = 1 + np.arange(len(now.load_kw))
    recovery = _RECOVERY_SHARE * np.outer(steps, [pack.power_kw for pack in packs])
    per_kwh = HOUR_S / site.step_s
    return (
        np.minimum((low_kwh - start_kwh) * per_kwh, recovery),
        np.maximum((high_kwh - start_kwh) * per_kwh, -recovery),
    )
