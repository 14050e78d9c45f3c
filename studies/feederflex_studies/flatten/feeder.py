"""A load spread over a feeder, and the places on it where a battery can stand."""

import math

import numpy as np

from feederflex_inputs.net_load import NetLoad
from feederflex_inputs.networks.feeders import read_feeder
from feederflex_inputs.networks.home_data import even_on
from feederflex_physics.errors import InputError
from feederflex_physics.reduction import reduce_circuit
from feederflex_physics.wall_clock import HOUR_S
from feederflex_studies.flatten.options import Options
from feederflex_studies.flatten.place import Place

_LOW_VOLTAGE_V = 1000
_NAMES_SHOWN = 20


class LoadedFeeder:
    """Homes share the load as they do in the feeder's own file, or else equally."""

    def __init__(self, source: str, load: NetLoad, options: Options) -> None:
        model = read_feeder(source, options.transformer)
        self._source, self._load, self.warnings = source, load, model.warnings
        self._circuit, self._buses = model.circuit(), model.layout().household_buses
        homes = model.homes().values()
        shares = np.array([max(home.load_kw, 0.0) for home in homes])
        if not shares.any():
            shares = np.array([float(home.has_load) for home in homes])
        if not shares.any():
            raise InputError(f"{source}: has no load to spread the series over")
        load_kw = np.outer(load.load_kw, shares / shares.sum())
        load_kvar = np.array([home.load_kvar for home in homes])
        if options.power_factor is not None:
            load_kvar = np.abs(load_kw) * math.tan(math.acos(options.power_factor))
        self._load_kva = load_kw + 1j * load_kvar
        self._load_shares = [home.load_shares for home in homes]

        width_pu = 0.1 if self._circuit.connections[0].base_v < _LOW_VOLTAGE_V else 0.05
        low_pu, high_pu = options.voltage_min_pu, options.voltage_max_pu
        self.limits_pu = low_pu or 1 - width_pu, high_pu or 1 + width_pu
        if self.limits_pu[0] >= self.limits_pu[1]:
            raise InputError("--voltage-min-pu: {:g} is not below {:g}".format(*self.limits_pu))

    @property
    def candidates(self) -> list[str]:
        """The first home at each bus that has any."""
        first: dict[str, str] = {}
        for home, bus in self._buses.items():
            first.setdefault(bus, home)
        return list(first.values())

    def find(self, name: str | None) -> str:
        """The home of that name, or else the first at the bus of that name."""
        if name is not None and name in self._buses:
            return name
        for home, bus in self._buses.items():
            if bus == name:
                return home
        known = self.candidates
        names = ", ".join(known[:_NAMES_SHOWN]) + "..." * (len(known) > _NAMES_SHOWN)
        cause = (
            "needed with --feeder" if name is None else f"{self._source} has no load at {name!r}"
        )
        raise InputError(f"--bus: {cause}; name a load or its bus, such as {names}")

    def place(self, household: str) -> Place:
        """The battery spans every phase that reaches that home."""
        homes = self._circuit.connections
        phases = {
            home.household: tuple(sorted({*home.alike_phases, *home.phases}))
            if home.household == household
            else home.phases
            for home in homes
        }
        network = reduce_circuit(self._circuit, phases)
        shares = [
            (own or even_on(home.phases))[phase]
            for home, own in zip(homes, self._load_shares, strict=True)
            for phase in phases[home.household]
        ]
        battery_ports = np.zeros(network.ports)
        battery_ports[network.ports_of[household]] = 1 / len(phases[household])
        load_kva = self._load_kva[:, network.port_household] * np.array(shares)
        place = Place(network, load_kva, battery_ports, self.limits_pu, self._load.step_s / HOUR_S)
        if (unsolved := np.flatnonzero(np.isnan(place.idle.grid_kw))).size:
            time, load_kw = self._load.times[unsolved[0]], self._load.load_kw[unsolved[0]]
            raise InputError(
                f"{self._source}: cannot carry the {load_kw:,.0f} kW of {time:%Y-%m-%d %H:%M}:"
                " the power flow has no solution"
            )
        return place
