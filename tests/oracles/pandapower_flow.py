"""pandapower's own three-phase power flow, and a small feeder to try it on."""

import numpy as np
import pandapower as pp


def run_3ph(net, network, power_kva):
    """Put the ports' powers on the loads, solve, and return the ports' voltages."""
    loads = net.asymmetric_load
    per_phase = np.zeros((len(loads), 3), dtype=complex)
    per_phase[network.port_household, network.port_phase] = power_kva / 1000
    loads[["p_a_mw", "p_b_mw", "p_c_mw"]] = per_phase.real
    loads[["q_a_mvar", "q_b_mvar", "q_c_mvar"]] = per_phase.imag
    net.sn_mva = 1  # it stops at a mismatch of 3e-8 of this, which is 3 W in the European file
    pp.runpp_3ph(net, numba=False, max_iteration=100)
    voltages = net.res_bus_3ph.loc[loads.bus, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    return voltages[network.port_household, network.port_phase]


def small_net(names=("north", "south", "east")):
    """A tapped 100 kVA transformer, a cable with capacitance, and three homes on two spurs."""
    net = pp.create_empty_network()
    high, low, fork, left, right = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4, 0.4, 0.4))
    pp.create_ext_grid(net, high, 1.02, s_sc_max_mva=50, rx_max=0.3, x0x_max=1, r0x0_max=0.1)
    pp.create_transformer_from_parameters(
        net, high, low, 0.1, 20, 0.4, 1.5, 4, pfe_kw=0.3, i0_percent=0.5, shift_degree=150,
        tap_side="hv", tap_neutral=0, tap_pos=-1, tap_step_percent=2.5, tap_changer_type="Ratio",
        vector_group="Dyn", vk0_percent=4, vkr0_percent=1.5, mag0_percent=100, mag0_rx=0,
        si0_hv_partial=0.9,
    )  # fmt: skip
    for start, end, km, parallel in (
        (low, fork, 0.3, 2),
        (fork, left, 0.2, 1),
        (fork, right, 0.1, 1),
    ):
        pp.create_line_from_parameters(
            net, start, end, km, 0.64, 0.08, 210, 0.1, parallel=parallel,
            r0_ohm_per_km=2.5, x0_ohm_per_km=0.33, c0_nf_per_km=100,
        )  # fmt: skip
    pp.create_asymmetric_load(net, left, p_a_mw=0.001, name=names[0])
    pp.create_asymmetric_load(net, right, p_b_mw=0.001, name=names[1])
    pp.create_asymmetric_load(net, right, p_a_mw=0.001, p_b_mw=0.001, p_c_mw=0.001, name=names[2])
    return net
