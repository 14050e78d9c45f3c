"""Takes the measures in turn, each only if those before it were not enough."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from feederflex_coordinator.feedback.recent import Draw
from feederflex_coordinator.feedback.support import (
    Curtailment,
    ReactiveDispatch,
    Rebalancing,
    StorageDispatch,
    Stress,
)
from feederflex_coordinator.opf.linear_network import LinearNetwork, NetworkState
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.state.estimation import Estimator
from feederflex_coordinator.state.members import Member
from feederflex_physics.arrays import Booleans, Complexes, Floats
from feederflex_physics.installation import even_shares
from feederflex_protocols.messages import Hello, shares_of

_LEAST_KW, _LEAST_KVAR, _MOST_SOLVES = 0.01, 0.03, 5


class Measures:
    """The problems for one network model and one set of homes, each stated when first needed.

    `pv_share` and `battery_share`, `(ports,)`, are each port's share of its home's PV and battery.
    The flags are `(homes,)`.
    """

    def __init__(self, linear: LinearNetwork, hellos: Mapping[str, Hello], balance: float) -> None:
        self.linear, self.hellos, self._balance = linear, hellos, balance
        network = linear.network
        self.home_of, self.pv_share = network.port_household, np.zeros(network.ports)
        self.battery_share = 1 / np.bincount(self.home_of)[self.home_of]
        for name, hello in hellos.items():
            if (ports := network.ports_of.get(name)) and (on := hello.pv_phases):
                self.pv_share[ports] = shares_of("pv", hello.wiring) or even_shares(
                    hello.phases, on
                )
            if ports and (shares := shares_of("battery", hello.wiring)):
                self.battery_share[ports] = shares
        self.first_ports = [ports.start for ports in network.ports_of.values()]
        own = [hellos.get(name) for name in network.households]
        self.standing = np.array([bool(each and each.standing) for each in own])
        self.sets_kvar, self.curtails = (
            np.array(
                [bool(each and each.pv_phases and what not in (each.lacks or ())) for each in own]
            )
            for what in ("pv-kvar", "curtail")
        )
        self._storage: tuple[Booleans, StorageDispatch] | None = None

    def updated(self, estimator: Estimator, members: Mapping[str, Member]) -> "Measures":
        """New ones for a new model or home. A silent home stays in, with nothing on offer."""
        known = self.hellos
        news = {name: m.hello for name, m in members.items() if known.get(name) != m.hello}
        if not news and estimator.linear is self.linear:
            return self
        balance = estimator.feeder.settings.reactive_balance
        return Measures(estimator.linear, {**known, **news}, balance)

    @cached_property
    def per_cut(self) -> NetworkState:
        """With a row for each port: the change when a kW is curtailed there."""
        return self.linear.change(np.eye(len(self.home_of), dtype=complex))

    def importing(self, loading: Complexes) -> Floats:
        """Positive where a conductor's current is mostly import, and negative for export."""
        return np.asarray((loading * self._per_import.conj()).real)

    @cached_property
    def _per_import(self) -> Complexes:
        return self.linear.change(np.ones(len(self.home_of), complex)).loading

    def by_home(self, by_port: Floats) -> Floats:
        return np.asarray(np.bincount(self.home_of, by_port))

    @cached_property
    def rebalancing(self) -> Rebalancing:
        return Rebalancing(self.linear)

    @cached_property
    def reactive(self) -> ReactiveDispatch:
        """An inverter that cannot help must not hold the other phases down to its own level."""
        able = self.pv_share * self.sets_kvar[self.home_of]
        return ReactiveDispatch(self.linear, able, self._balance)

    @cached_property
    def curtailment(self) -> Curtailment:
        return Curtailment(self.linear, self.pv_share * self.curtails[self.home_of])

    def storage(self, homes: Booleans) -> StorageDispatch:
        """Batteries are not disclosed, so a home joins the problem once it makes an offer."""
        if self._storage is None or (homes & ~self._storage[0]).any():
            homes = homes | (self._storage[0] if self._storage else False)
            legs = homes[self.home_of] & (self.battery_share > 0)
            self._storage = homes, StorageDispatch(self.linear, legs)
        return self._storage[1]


class Support:
    """What is asked of the homes so far, `(ports,)`, and the `stress` that is left.

    `taken` has the name, outcome and detail of each measure. A measure does nothing once the limits
    hold, and `given_kva` is support that the strategy has asked for itself.
    """

    def __init__(
        self, measures: Measures, stress: Stress, draw: Draw, given_kva: Complexes | None = None
    ) -> None:
        self._measures, self._home_of, self.draw = measures, measures.home_of, draw
        self.transfer_kw, self.kvar, self.stored_kw, self.cut_kw = np.zeros((4, len(self._home_of)))
        self.taken: list[tuple[str, Outcome, str]] = []
        self.stress, self.power_kva = stress, np.zeros(len(self._home_of), complex)
        if given_kva is not None:
            self.transfer_kw = given_kva.real
            self._apply(given_kva)
        self.holds = self.stress.holds

    @contextmanager
    def allowing_for(self, more_kw: Floats) -> Iterator[None]:
        """The measures taken within also cover this much more power drawn."""
        voltage_pu, loading = change = self._measures.linear.change(more_kw.astype(complex))
        self.stress = self.stress.moved(change)
        self.holds = self.stress.holds
        yield
        self.stress = self.stress.moved(NetworkState(-voltage_pu, -loading))
        self.holds = self.holds or self.stress.holds

    def rebalance(self) -> None:
        if not self.holds:
            next_kw = self.draw.power_kva.real + self.transfer_kw
            solved = self._measures.rebalancing.solve(self.stress, next_kw, *self._leg_range_kw())
            self.transfer_kw = self.transfer_kw + self._take("rebalance", *solved).real

    def dispatch_reactive(self) -> None:
        """It is no help against an overload."""
        over_pu, under_pu = self.stress.over_pu, self.stress.under_pu
        if not self.holds and max(over_pu, under_pu) > 0:
            most_kvar, absorb = self.draw.offers.pv_kvar, over_pu >= under_pu
            solved = self._measures.reactive.solve(self.stress, most_kvar, absorb)
            self.kvar = self._take("reactive", *solved).imag

    def dispatch_storage(self, charge: bool) -> None:
        offers = self.draw.offers
        most_kw = (offers.charge_kw if charge else offers.discharge_kw) * self._measures.standing
        if not self.holds and most_kw.any():
            total_kw = (0 * most_kw, most_kw) if charge else (-most_kw, 0 * most_kw)
            transfers = ((offers.transfer_max_kw > offers.transfer_min_kw) & (most_kw > 0))[
                self._home_of
            ]
            problem = self._measures.storage(most_kw > 0)
            solved = problem.solve(self.stress, total_kw, self._leg_range_kw(), transfers)
            change_kw = self._take("storage", *solved).real
            shares = self._measures.battery_share
            self.stored_kw = self._measures.by_home(change_kw)[self._home_of] * shares
            self.transfer_kw = self.transfer_kw + change_kw - self.stored_kw

    def curtail(self, answerable: Callable[[Stress], Stress], most_kw: Floats) -> None:
        """`answerable` gives the part of a stress that curtailment is to answer for.

        Under a power factor floor, reactive power goes with the PV that is cut. So it solves
        again, to make up for that.
        """
        offers, by_home, outcome = self.draw.offers, self._measures.by_home, None
        for _ in range(_MOST_SOLVES):
            if (stress := answerable(self.stress)).holds or not most_kw.any():
                break
            left_kw = (most_kw - by_home(self.cut_kw)).clip(0)
            outcome, change_kva = self._measures.curtailment.solve(stress, left_kw)
            self.cut_kw = self.cut_kw + change_kva.real
            kept = 1 - by_home(self.cut_kw) / offers.curtailable_kw.clip(_LEAST_KW)
            most_kvar = (offers.pv_kvar * kept)[self._home_of] * self._measures.pv_share
            lost_kvar = (self.kvar - most_kvar.clip(0)).clip(0)
            self.kvar = self.kvar - lost_kvar
            self._apply(change_kva - 1j * lost_kvar)
            if lost_kvar.max() < _LEAST_KVAR:
                break
        if outcome:
            self.taken.append(("curtail", outcome, f"{self.cut_kw.sum():.1f} kW at the peak"))

    def _leg_range_kw(self) -> tuple[Floats, Floats]:
        offers, home_of = self.draw.offers, self._home_of
        legs = self._measures.battery_share > 0
        low_kw = offers.transfer_min_kw[home_of] * legs
        high_kw = offers.transfer_max_kw[home_of] * legs
        return np.minimum(low_kw - self.transfer_kw, 0), np.maximum(high_kw - self.transfer_kw, 0)

    def _take(self, name: str, outcome: Outcome, change_kva: Complexes) -> Complexes:
        self.taken.append((name, outcome, ""))
        self.holds = outcome is Outcome.OPTIMAL
        self._apply(change_kva)
        return change_kva

    def _apply(self, change_kva: Complexes) -> None:
        self.power_kva = self.power_kva + change_kva
        self.stress = self.stress.moved(self._measures.linear.change(change_kva))
