"""The few ports whose voltages bound those of all the others."""

import numpy as np

from feederflex_physics.arrays import Floats, Integers


def critical_ports(per_kw: Floats, port_phase: Integers, tolerance_pu_per_kw: float) -> Integers:
    """Ports that between them cover every port, most sensitive first.

    Port `k` covers port `j` of the same phase if, whichever homes on that phase export up to 1 kW
    each, the rise at `j` exceeds the rise at `k` by no more than the tolerance. The same then
    holds for the drop under load. The result is the far end of each main spur on each phase.
    """
    chosen: list[int] = []
    rise = -per_kw * (port_phase[:, None] == port_phase[None, :])
    for port in np.argsort(-rise.sum(axis=1), kind="stable"):
        peers = [k for k in chosen if port_phase[k] == port_phase[port]]
        excess = np.maximum(rise[port] - rise[peers], 0).sum(axis=1)
        if not (excess <= tolerance_pu_per_kw).any():
            chosen.append(int(port))
    return np.array(chosen)
