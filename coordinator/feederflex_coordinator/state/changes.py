"""The meters' changes from one step to the next, from which the network is learned."""

from typing import NamedTuple, Self

import numpy as np

from feederflex_coordinator.state.priors import matching_head
from feederflex_physics.arrays import Booleans, Complexes, Floats, Integers


class Changes(NamedTuple):
    """`(changes, ports)`, but for `head_kva`, which is by phase and NaN without a head meter.

    `voltage_pu` is 0 where it was not `seen`. There the power is only a guess.
    """

    seen: Booleans
    voltage_pu: Floats
    kw: Floats
    kvar: Floats
    head_kva: Complexes
    by_phase: bool = True

    @classmethod
    def of(cls, voltage_pu: Floats, power_kva: Complexes, head_kva: Complexes) -> Self:
        powers = power_kva.real.copy(), power_kva.imag.copy()
        return cls(~np.isnan(voltage_pu), np.nan_to_num(voltage_pu), *powers, head_kva)

    def in_total(self) -> Self:
        """For ports between two phases, whose power the head meter shows on more than one."""
        total_kva = np.full_like(self.head_kva, np.nan)
        heard = ~np.isnan(self.head_kva).all(axis=1)
        total_kva[heard, 0] = np.nansum(self.head_kva[heard], axis=1)
        return self._replace(head_kva=total_kva, by_phase=False)

    def on(self, port_phase: Integers) -> Self:
        """With the guesses made to match the head meter, if the ports are on these phases."""
        if self.seen.all() or np.isnan(self.head_kva).all():
            return self
        groups = port_phase * self.by_phase
        kva = matching_head(self.kw + 1j * self.kvar, ~self.seen, self.head_kva, groups)
        return self._replace(kw=kva.real.copy(), kvar=kva.imag.copy())

    def squared_errors(self, modelled_pu: Floats) -> Floats:
        return np.asarray(((self.voltage_pu - modelled_pu * self.seen) ** 2).sum(axis=0))

    def gain(self, modelled_pu: Floats) -> tuple[float, float]:
        """The factor on the model that fits best, and its standard error.

        The ports of a phase share their errors, so each change counts as one sample.
        """
        modelled_pu = modelled_pu * self.seen
        size = float((modelled_pu**2).sum()) + 1e-18
        gain = float((modelled_pu * self.voltage_pu).sum()) / size
        left = float(self.squared_errors(gain * modelled_pu).sum())
        return gain, (left / size / len(modelled_pu)) ** 0.5
