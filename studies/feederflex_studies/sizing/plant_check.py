"""Plays an hourly dispatch through the AC plant. Every figure of merit comes from here."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederflex_agents.device import Setpoint
from feederflex_physics.arrays import Floats
from feederflex_physics.powerflow import port_current
from feederflex_physics.tariff import bill
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.plants.home import HOME_COLUMNS
from feederflex_sims.scenario.setup import Setup
from feederflex_studies.sizing.case import Case, Dispatch
from feederflex_studies.sizing.inputs import equipped

_BLOCK_HOURS = 240


@dataclass(frozen=True)
class PlantFigures:
    """Over the span. `bill` is for the feeder's net energy, the network's losses included."""

    bill: float
    self_sufficiency: float | None
    pv_kwh: float
    curtailed_kwh: float
    network_loss_kwh: float
    reactive_kvarh: float
    faded_kwh: float
    voltage_max_pu: float
    voltage_min_pu: float
    loading_max: float
    hours_outside_limits: int


def check_in_plant(
    setup: Setup, case: Case, capacity_kwh: Mapping[str, float], dispatch: Dispatch
) -> PlantFigures:
    setup = equipped(setup, capacity_kwh)
    plant, network, records = Plant(setup), setup.feeder.network, []
    legs = [home.household.installation.battery_shares for home in setup.homes]
    orders = _orders(case, [capacity_kwh.get(name, 0.0) for name in network.households], dispatch)
    for hour in orders:
        plant.measure()
        setpoints = [
            Setpoint(
                kw, pv_limit_kw, pv_kvar, (), tuple(kvar * each for each in on) if kvar else ()
            )
            for (kw, pv_limit_kw, pv_kvar, kvar), on in zip(hour.tolist(), legs, strict=True)
        ]
        records.append(plant.apply(setpoints))

    rows, power_kva, phasor_pu, *_ = map(np.array, zip(*records, strict=True))
    columns = rows.reshape(case.hours, len(legs), -1).transpose(2, 0, 1)
    homes = dict(zip(HOME_COLUMNS, columns, strict=True))
    current, voltage_pu = port_current(power_kva, phasor_pu), np.abs(phasor_pu)
    blocks = np.array_split(current, -(-case.hours // _BLOCK_HOURS))
    loading = np.concatenate([np.abs(network.loading.at(each)).max(axis=1) for each in blocks])
    loss_kw = network.loss_kw(current)
    grid_kw, load_kwh = power_kva.real.sum(axis=1) + loss_kw, homes["load_kw"].sum()
    outside = (voltage_pu > setup.feeder.voltage_max_pu) | (
        voltage_pu < setup.feeder.voltage_min_pu
    )
    return PlantFigures(
        bill=float(bill(grid_kw, case.buy_price, case.sell_price).sum()),
        self_sufficiency=max(0.0, float(1 - np.maximum(grid_kw, 0).sum() / load_kwh))
        if load_kwh
        else None,
        pv_kwh=float(homes["pv_kw"].sum()),
        curtailed_kwh=float(homes["curtailed_kw"].sum()),
        network_loss_kwh=float(loss_kw.sum()),
        reactive_kvarh=float(homes["support_kvar"].sum()),
        faded_kwh=_faded_kwh(setup, homes["battery_kw"], homes["soc"]),
        voltage_max_pu=float(voltage_pu.max()),
        voltage_min_pu=float(voltage_pu.min()),
        loading_max=float(loading.max()),
        hours_outside_limits=int((outside.any(axis=1) | (loading > 1)).sum()),
    )


def _orders(case: Case, capacity_kwh: list[float], dispatch: Dispatch) -> Floats:
    """`(hours, homes, 4)`: battery power, PV limit, the inverter's kvar and the battery's."""
    sites, pv_homes = case.fleet.battery_homes, case.fleet.pv_homes
    orders = np.zeros((*case.pv_kw.shape, 4))
    most_kw = case.c_rate * np.array(capacity_kwh)[sites]
    orders[:, sites, 0] = np.clip(dispatch.battery_kw, -most_kw, most_kw)
    orders[:, pv_homes, 1] = case.pv_kw[:, pv_homes] - dispatch.curtailed_kw
    orders[:, pv_homes, 2] = dispatch.pv_kvar
    orders[:, sites, 3] = dispatch.battery_kvar
    return orders


def _faded_kwh(setup: Setup, battery_kw: Floats, soc: Floats) -> float:
    """From the ageing map itself, at each hour's mean state of charge."""
    total_kwh = 0.0
    for k, home in enumerate(setup.homes):
        if home.storage and home.ageing:
            capacity_kwh = home.storage.battery.capacity_kwh
            mean_soc = (np.r_[home.soc, soc[:-1, k]] + soc[:, k]) / 2
            fade = home.ageing.fade_per_hour(battery_kw[:, k] / capacity_kwh, mean_soc)
            total_kwh += capacity_kwh * float(fade.sum())
    return total_kwh
