"""Words support and limits as requests that stay right when the home's own power moves."""

from collections.abc import Mapping

import numpy as np

from feederflex_coordinator.feedback.measures import Measures, Support
from feederflex_coordinator.feedback.recent import Draw
from feederflex_coordinator.state.members import Member
from feederflex_physics.arrays import Floats
from feederflex_protocols.messages import Request

DIGITS = 3  # requests are in whole watts, so that solver noise does not cause new commands


def standing_requests(
    measures: Measures,
    members: Mapping[str, Member],
    support: Support,
    peak: Draw,
    limit_kw: Floats,
    guard_pu: tuple[float, Floats] | None,
) -> dict[str, Request]:
    """`limit_kw`, on the export over the PV's phases, and the upper `guard_pu` are `(homes,)`.

    An agent that knows no standing limits gets the equivalent limit on its whole export.
    """
    by_home, stored_kw = measures.by_home, measures.by_home(support.stored_kw)
    off_pv_kw = by_home((peak.power_kva + support.power_kva).real * (measures.pv_share == 0))
    limit_kw = np.where(measures.standing, limit_kw, limit_kw - off_pv_kw).clip(0)
    low_pu, high_pu = guard_pu or (None, np.zeros(len(limit_kw)))
    columns = (
        by_home(support.kvar),
        stored_kw,
        by_home(support.draw.power_kva.real) + stored_kw,
        np.where(measures.curtails, limit_kw, np.inf),
        high_pu,
    )
    rows, transfer_kw = np.transpose(columns).round(DIGITS), support.transfer_kw.round(DIGITS)
    requests, legs_kw = {}, transfer_kw.tolist()
    for (name, ports), row in zip(
        measures.linear.network.ports_of.items(), rows.tolist(), strict=True
    ):
        if member := members.get(name):
            kvar, stored, grid_kw, most_kw, most_pu = row
            standing, limited = member.hello.standing, most_kw < np.inf
            guarded = standing and guard_pu is not None
            requests[name] = Request(
                shift_kw=tuple(legs_kw[ports]) if any(legs_kw[ports]) else None,
                pv_kvar=kvar or None,
                export_limit_kw=most_kw if limited and not standing else None,
                grid_min_kw=min(grid_kw, 0.0) if stored > 0 else None,
                grid_max_kw=grid_kw if stored < 0 else None,
                pv_export_kw=most_kw if limited and standing else None,
                voltage_min_pu=low_pu if guarded else None,
                voltage_max_pu=most_pu if guarded else None,
            )
    return requests
