"""The operation of the feeder over a window of hours, as a linear programme.

    minimise    the feeder's bill + network losses + ageing
    subject to  storage, converter and inverter limits, and soft limits on voltage and current

Capacity reaches a battery through bounds, which cost the simplex method no rows. Their reduced
costs give the derivative of the optimum with respect to capacity, hour by hour.
"""

from typing import NamedTuple

import numpy as np

from feederflex_coordinator.opf.capability import circular, power_factor
from feederflex_coordinator.opf.converters import LOSS_PER_KVAR
from feederflex_coordinator.opf.costs import Bill, SignedParts
from feederflex_coordinator.opf.expression import Variables
from feederflex_coordinator.opf.limits import NetworkLimits
from feederflex_coordinator.opf.linear_network import Controls, NetworkState
from feederflex_coordinator.opf.losses import PiecewiseLosses
from feederflex_coordinator.opf.model import Model, Solution
from feederflex_coordinator.opf.storage import ageing_cost
from feederflex_physics.arrays import Floats, Integers
from feederflex_studies.sizing.case import Case, Dispatch
from feederflex_studies.sizing.grid_model import GridModel
from feederflex_studies.sizing.ring import RingStorage

# The objective is in units of the typical price, so that these hold in any currency.
_VIOLATION_PENALTY = 200.0  # for an hour at 0.001 pu outside the band
_CYCLING_PRICE = 1e-4  # of two ways to be rid of a kWh, it makes curtailment the cheaper
_LOSS_SQUARES = 3
# As shares of a flow's reach. Each costs two columns for every square and hour.
_BREAKPOINTS = np.array([0, 1 / 16, 1 / 4, 1 / 2, 3 / 4, 1])
_USUAL_LOADING = 0.6  # of all converters and inverters at once; the losses' chords span it


class Hours(NamedTuple):
    """What happens in each hour. `cost` includes `penalty`, which is for limits that were left."""

    cost: Floats
    penalty: Floats
    chord_loss_kw: Floats
    burnt_kw: Floats
    controls: Floats

    def dispatch(self, case: Case) -> Dispatch:
        widths = [case.sites, len(case.fleet.pv_homes), case.sites]
        return Dispatch(*np.split(self.controls, np.cumsum(widths), axis=1))


class Window:
    """Stated once, and moved along the span. Hours past its end are idle and cost nothing.

    Arrays are by slot, as in `RingStorage`, and `slots` lists those in the order of time.
    """

    def __init__(self, case: Case, grid: GridModel, hours: int) -> None:
        self._case, self.grid, self.hours = case, grid, hours
        self.model = model = Model()
        fleet, sites, linear = case.fleet, (hours, case.sites), grid.linear
        self.storage = storage = RingStorage(model, fleet.batteries, hours)
        model.price(storage.charge_kw, _CYCLING_PRICE)

        self._curtailed_kw = model.variables((hours, len(fleet.pv_homes)), lower=0)
        self._pv_kw = model.parameter(self._curtailed_kw.shape)
        kvar_price = LOSS_PER_KVAR * np.median(case.loss_price) / case.typical_price
        self._pv_kvar = SignedParts(model, self._curtailed_kw.shape, kvar_price)
        self._battery_kvar = SignedParts(model, sites, kvar_price)
        # Each of these is at most the converter's rating, and at most `c_rate` times the capacity.
        self.rated = [storage.charge_kw, storage.discharge_kw]
        if case.reactive == "all":
            self.rated += [self._battery_kvar.above, self._battery_kvar.below]
            circular(model, storage.power_kw, self._battery_kvar.value, fleet.battery_kw)
        else:
            model.set(self._battery_kvar.above, 0)
            model.set(self._battery_kvar.below, 0)
        if len(fleet.pv_homes):
            delivered_kw = self._pv_kw - self._curtailed_kw
            power_factor(model, delivered_kw, self._pv_kvar.value, case.pv_power_factor_min)

        active = (storage.power_kw, fleet.battery_ports), (self._curtailed_kw, fleet.pv_ports)
        reactive = (
            (self._battery_kvar.value, np.asarray(1j * fleet.battery_ports)),
            (self._pv_kvar.value, np.asarray(1j * fleet.pv_ports)),
        )
        self._controls = Controls(*active, *reactive)
        self._limits = NetworkLimits(
            model, linear, self._controls, _VIOLATION_PENALTY, case.watched_ports
        )

        size = _USUAL_LOADING * np.concatenate([fleet.battery_kw, fleet.pv_kva])
        self._losses = [
            PiecewiseLosses(model, linear, Controls(*active), size, _LOSS_SQUARES, _BREAKPOINTS),
            PiecewiseLosses(model, linear, Controls(*reactive), size, 1, _BREAKPOINTS),
        ]
        self._net_load_kw = model.parameter(hours)
        self._grid_kw = (
            self._net_load_kw + storage.power_kw.sum(axis=1) + self._curtailed_kw.sum(axis=1)
        )
        self._bill = Bill(model, self._grid_kw)
        self.capacity_kwh: Variables | None = None
        if case.ageing_cost:
            self.capacity_kwh = model.parameter(sites)
            price = case.ageing_cost / case.typical_price
            self._ageing = ageing_cost(model, storage, price, self.capacity_kwh)

    def move_to(self, first_hour: int) -> None:
        case, grid, model = self._case, self.grid, self.model
        self.slots = (first_hour + np.arange(self.hours)) % self.hours
        self.storage.cut(self.slots)
        hours = first_hour + (np.arange(self.hours) - first_hour) % self.hours
        self._at, self._inside = at, inside = np.minimum(hours, case.hours - 1), hours < case.hours
        pv_kw = case.pv_kw[at][:, case.fleet.pv_homes]
        model.set(self._pv_kw, pv_kw)
        model.bound(self._curtailed_kw, 0, pv_kw)
        model.bound(self._pv_kvar.above, 0, case.most_pv_kvar[at])
        model.bound(self._pv_kvar.below, 0, case.most_pv_kvar[at])
        uncontrolled = NetworkState(
            np.where(inside[:, None], grid.voltage_pu[at], 1.0), grid.loading[at] * inside[:, None]
        )
        self._limits.update(uncontrolled, case.band_pu, case.most_loading)
        unit = inside / case.typical_price
        for losses in self._losses:
            losses.update(case.base_kva[at])
            losses.price(unit * case.loss_price[at])
        model.set(self._net_load_kw, case.net_load_kw[at])
        self._bill.update(unit * case.buy_price[at], unit * case.sell_price[at])

    def equip(self, capacity_kwh: Floats, start_kwh: Floats) -> None:
        case, model, inside = self._case, self.model, self._inside[:, None]
        self.storage.hold(start_kwh, *(case.soc_range * capacity_kwh))
        most_kw = np.minimum(case.fleet.battery_kw, case.c_rate * capacity_kwh) * inside
        for block in self.rated:
            model.bound(block, 0, most_kw)
        if self.capacity_kwh:
            model.set(self.capacity_kwh, capacity_kwh)

    def impose(self, battery_kw: Floats) -> None:
        """Leave only curtailment and reactive power to decide. `battery_kw` covers the span."""
        power_kw = battery_kw[self._at] * self._inside[:, None]
        self.model.bound(self.storage.stored_kwh, -np.inf, np.inf)
        self.model.set(self.storage.charge_kw, np.maximum(power_kw, 0))
        self.model.set(self.storage.discharge_kw, np.maximum(-power_kw, 0))

    def outcome(self, solution: Solution, hours: int) -> Hours:
        """Of the window's first `hours`."""
        case, at, model = self._case, self._at, self.model

        def priced(*blocks: Variables) -> Floats:
            costs = (model.cost[each.columns] * solution[each] for each in blocks)
            return np.asarray(case.typical_price * np.column_stack(list(costs)).sum(axis=1))

        grid_kw, buy_price = solution[self._grid_kw], case.buy_price[at]
        price = np.where(grid_kw > 0, buy_price, np.minimum(case.sell_price[at], buy_price))
        loss_kw = np.sum([losses.loss_kw(solution) for losses in self._losses], axis=0)
        penalty = priced(*self._limits.slacks)
        kvar = (self._pv_kvar, self._battery_kvar)
        cost = price * grid_kw + case.loss_price[at] * (loss_kw + self.grid.other_loss_kw[at])
        cost += penalty + priced(
            self.storage.charge_kw, *(part for each in kvar for part in (each.above, each.below))
        )
        if self.capacity_kwh:
            cost += case.typical_price * solution[self._ageing].sum(axis=1)
        both_kw = np.minimum(solution[self.storage.charge_kw], solution[self.storage.discharge_kw])
        every = cost, penalty, loss_kw, both_kw.sum(axis=1), solution[self._controls.values]
        return Hours(*(each[self.slots[:hours]] for each in every))

    def moving_columns(self, solution: Solution, capacity_kwh: Floats) -> tuple[Integers, Floats]:
        """The columns whose bounds follow a site's capacity, and by how much for each kWh.

        Both are `(blocks, slots, sites)`. The bound meant is the one that the solution is nearer.
        """
        case, energy_kwh = self._case, self.storage.stored_kwh
        is_high = solution[energy_kwh] > case.soc_range.mean(axis=0) * capacity_kwh
        blocks = [(energy_kwh.columns, np.where(is_high, case.soc_range[1], case.soc_range[0]))]
        most_kw = case.c_rate * capacity_kwh
        per_kwh = case.c_rate * (most_kw < case.fleet.battery_kw)
        blocks += [(each.columns, per_kwh * (solution[each] > most_kw / 2)) for each in self.rated]
        if self.capacity_kwh:
            blocks.append((self.capacity_kwh.columns, np.ones(energy_kwh.shape)))
        columns, rates = zip(*blocks, strict=True)
        return np.array(columns), np.array(rates)
