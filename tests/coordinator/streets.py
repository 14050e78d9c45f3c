"""Feeders for the coordinator's tests, and what their meters show on the AC power flow."""

from functools import cache
from pathlib import Path

import numpy as np

from feederflex_coordinator.state.members import Member
from feederflex_physics.powerflow import PowerFlow, port_current
from feederflex_protocols.messages import HEAD_METER, Hello, Report
from feederflex_sims.scenario.setup import load_setup

FIVE_HOMES = {
    "feeder.source": str(Path(__file__).parents[2] / "examples/street"),
    "feeder.source_pu": 1.05,
    "time.days": 1 / 24,
    "pv.homes": "all",
    "pv.peak_kw": 10,
    "pv.inverter_kva": 11,
    "battery.homes": "none",
}


def five_homes(changes=None):
    """Its ports are Corner 1 on a, School 1 on b, School 2 on c, Mill 1 on a, and the Farm's."""
    return _setup(*(FIVE_HOMES | (changes or {})).items())


@cache
def _setup(*keys):
    return load_setup("european-lv", dict(keys), quiet=True)


def voltages_pu(network, power_kva):
    return np.abs(PowerFlow(network).solve(np.asarray(power_kva, complex)))


def members_at(network, now_s, power_kva, voltage_pu, names=None, **fields):
    """Homes that have metered this, and intend the same again. `fields` go in every report."""
    members = {}
    for name in network.households if names is None else names:
        ports = network.ports_of[name]
        phases = tuple(network.port_phase[ports].tolist())
        own = tuple(power_kva[ports].real.tolist()), tuple(power_kva[ports].imag.tolist())
        report = Report(name, now_s, tuple(voltage_pu[ports].tolist()), *own, *own, **fields)
        members[name] = Member(Hello(name, phases, phases, standing=True), report, now_s)
    return members


def head_meter_at(network, now_s, power_kva, offset_pu=0.0):
    current = port_current(power_kva, PowerFlow(network).solve(power_kva))
    phases = list(network.head_phases)
    head_pu = network.head_voltage_pu(current)[phases] + offset_pu
    head_kva = network.head.power_kva(current)[phases]
    powers = tuple(head_kva.real), tuple(head_kva.imag)
    report = Report(HEAD_METER, now_s, tuple(head_pu), *powers, *powers)
    return {HEAD_METER: Member(Hello(HEAD_METER, network.head_phases), report, now_s)}
