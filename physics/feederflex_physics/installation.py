"""What stands behind one household's meter, and how its power falls on the phases."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from feederflex_physics.battery import Battery
from feederflex_physics.converter import PvInverter, fit_phases

# What equipment may be unable to do: move the battery's power between phases, set the reactive
# power of the battery or of the PV, and limit the PV.
Control = Literal["shift", "battery-kvar", "pv-kvar", "curtail"]
Shares = tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Wiring:
    """The share of one device's power that is on each of its home's phases.

    `device` is `load`, `pv` or `battery`. A battery's shares are equal where they are not zero.
    """

    device: str
    shares: Shares


@dataclass(frozen=True, slots=True)
class Installation:
    """Phases are 0, 1 and 2 for a, b and c. Per-phase values have one entry for each of `phases`.

    Unless `wiring` says otherwise, the load shares `load_phases` equally, the PV is where the load
    is, and the battery spans all of `phases`. `legs` are the positions of the battery's phases.
    """

    phases: tuple[int, ...]
    load_phases: tuple[int, ...]
    inverter: PvInverter | None = None
    battery: Battery | None = None
    unsupported: tuple[Control, ...] = ()
    wiring: tuple[Wiring, ...] = ()
    load_shares: Shares = field(init=False, repr=False, compare=False)
    pv_shares: Shares = field(init=False, repr=False, compare=False)
    battery_shares: Shares = field(init=False, repr=False, compare=False)
    legs: tuple[int, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        stated = {each.device: each.shares for each in self.wiring}
        if any(len(shares) != len(self.phases) for shares in stated.values()):
            raise ValueError("a device's wiring should have a share for each of the home's phases")
        load = stated.get("load") or even_shares(self.phases, self.load_phases)
        battery = stated.get("battery") or even_shares(self.phases, self.phases)
        object.__setattr__(self, "load_shares", load)
        object.__setattr__(self, "pv_shares", stated.get("pv") or load)
        object.__setattr__(self, "battery_shares", battery)
        object.__setattr__(self, "legs", tuple(k for k, share in enumerate(battery) if share))

    @classmethod
    def wired(
        cls,
        weights: dict[str, Sequence[float]],
        inverter: PvInverter | None,
        battery: Battery | None,
    ) -> Self:
        """From each device's weights on a, b and c. The home is metered wherever one has any."""
        phases = tuple(k for k in range(3) if any(each[k] for each in weights.values()))
        load_phases = tuple(k for k in phases if weights["load"][k])
        home = cls(phases, load_phases, inverter, battery)
        for device, each in weights.items():
            shares = tuple(each[k] / sum(each) for k in phases)
            if max(abs(a - b) for a, b in zip(shares, home.shares[device], strict=True)) > 1e-9:
                home = replace(home, wiring=(*home.wiring, Wiring(device, shares)))
        return home

    @property
    def shares(self) -> dict[str, Shares]:
        """By device, whether or not the home has it."""
        return {"load": self.load_shares, "pv": self.pv_shares, "battery": self.battery_shares}

    @property
    def weights(self) -> dict[str, Sequence[float]]:
        """Those of the devices that the home has, as `wired` takes them."""
        has = {"load": True, "pv": self.inverter, "battery": self.battery}
        return {
            device: [shares[self.phases.index(k)] if k in self.phases else 0.0 for k in range(3)]
            for device, shares in self.shares.items()
            if has[device]
        }

    def phases_of(self, device: str) -> tuple[int, ...]:
        """None, if the home lacks it."""
        return tuple(k for k, weight in enumerate(self.weights.get(device, ())) if weight)

    @property
    def pv_kva(self) -> float:
        """The PV inverter's rating, or 0 without one."""
        return self.inverter.rating_kva if self.inverter else 0.0

    @property
    def pv_most_kw(self) -> float:
        return self.inverter.most_kw if self.inverter else 0.0

    def on_pv_phases(self, shares: Shares) -> float:
        """The part of a device's power that is on the phases of the PV."""
        if shares is self.pv_shares:
            return 1.0
        return sum([share for share, on in zip(shares, self.pv_shares, strict=True) if on])

    def per_phase(self, load: float, battery: float = 0.0, pv: float = 0.0) -> tuple[float, ...]:
        """Spread the active or reactive power that each device draws over the phases."""
        shares = self.load_shares
        if self.wiring:
            devices = zip(shares, self.pv_shares, self.battery_shares, strict=True)
            return tuple(load * a + pv * b + battery * c for a, b, c in devices)
        load += pv
        if len(shares) == 1:
            return (load + battery,)
        each = battery / len(shares)
        if len(shares) == 3:  # spelt out, since this runs several times a step for every home
            a, b, c = shares
            return load * a + each, load * b + each, load * c + each
        return tuple(load * share + each for share in shares)

    def kvar_per_phase(
        self, load_kvar: float, pv_kw: float, battery_kw: float, pv_kvar: float = 0.0
    ) -> tuple[float, ...]:
        """With what the converters draw by their own power factors. `pv_kvar` comes on top."""
        inverter, battery = self.inverter, self.battery
        if inverter and not inverter.is_unity:
            pv_kvar += inverter.own_kvar(pv_kw)
        battery_kvar = battery_kw * battery.kvar_per_kw if battery else 0.0
        return self.per_phase(load_kvar, battery_kvar, pv_kvar)

    def to_legs(self, per_phase: Sequence[float]) -> Sequence[float]:
        """The values on the battery's phases. A list of the wrong length counts as none."""
        if len(per_phase) != len(self.phases):
            return ()
        return per_phase if len(self.legs) == len(per_phase) else [per_phase[k] for k in self.legs]

    def from_legs(self, per_leg: tuple[float, ...]) -> tuple[float, ...]:
        if len(per_leg) in (0, len(self.phases)):
            return per_leg
        values = dict(zip(self.legs, per_leg, strict=True))
        return tuple(values.get(k, 0.0) for k in range(len(self.phases)))

    def fitted(
        self, battery_kw: float, transfer_kw: Sequence[float], kvar: Sequence[float]
    ) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """`fit_phases` for this home's battery. Both lists are on all of the home's phases."""
        assert self.battery is not None
        asked = self.to_legs(transfer_kw), self.to_legs(kvar)
        moved_kw, kvar = fit_phases(self.battery.power_kw, len(self.legs), battery_kw, *asked)
        return self.from_legs(moved_kw), self.from_legs(kvar)


def even_shares(phases: Sequence[int], used: Sequence[int]) -> Shares:
    return tuple((phase in used) / len(used) for phase in phases)
