"""The supply of a feeder in CSV tables, and which ports a home's phases mean on it."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from feederflex_inputs.networks.pandapower.net import NotNegative, Positive
from feederflex_inputs.phrases import listed
from feederflex_inputs.rows import Row

_AS_WORD = BeforeValidator(lambda text: "-".join(str(text).lower().replace("_", " ").split()))
Connected = Annotated[Literal["wye", "delta"], _AS_WORD]
_PerUnit = Annotated[float, Field(ge=0.5, le=1.5)]
_Degrees = Annotated[float, Field(ge=-360, le=360)]

# For each wiring: its usual `voltage_v`, and that over a phase's voltage to neutral.
_VOLTAGES = {
    "three-phase": (400.0, math.sqrt(3)),
    "it": (230.0, math.sqrt(3)),
    "split-phase": (240.0, 2.0),
    "single-phase": (230.0, 1.0),
}
_DELTA = {"ab": "a", "bc": "b", "ca": "c", "abc": "abc"}
# For each wiring and connection: the phases that can be written, and their ports.
_PORTS = {
    ("three-phase", "wye"): {each: each for each in ("a", "b", "c", "ab", "bc", "ac", "abc")},
    ("three-phase", "delta"): _DELTA,
    ("it", "delta"): _DELTA,
    ("split-phase", "wye"): {"ab": "ab", "a": "a", "b": "b"},
    ("split-phase", "delta"): {"ab": "c"},
    ("single-phase", "wye"): {"a": "a"},
}
_ANGLES_DEG = (0, -120, 120)
_MOST_SKEW_DEG = 20


class Supply(Row):
    bus: str
    wiring: Annotated[Literal["three-phase", "it", "split-phase", "single-phase"], _AS_WORD] = (
        "three-phase"
    )
    voltage_v: Annotated[float, Field(ge=100)] | None = None
    voltage_pu: _PerUnit = 1
    voltage_a_pu: _PerUnit | None = None
    voltage_b_pu: _PerUnit | None = None
    voltage_c_pu: _PerUnit | None = None
    angle_a_deg: _Degrees = _ANGLES_DEG[0]
    angle_b_deg: _Degrees = _ANGLES_DEG[1]
    angle_c_deg: _Degrees = _ANGLES_DEG[2]
    transformer_kva: Positive | None = None
    vk_percent: Positive = 4
    vkr_percent: NotNegative = 1

    @model_validator(mode="after")
    def _is_near_balance(self) -> Self:
        if self._by_phase and self.wiring not in ("three-phase", "it"):
            raise ValueError(f"a {self.wiring} supply has one voltage_pu, and no angles")
        angles = (self.angle_a_deg, self.angle_b_deg, self.angle_c_deg)
        for phase, angle, usual in zip("abc", angles, _ANGLES_DEG, strict=True):
            if abs(math.remainder(angle - self.angle_a_deg - usual, 360)) > _MOST_SKEW_DEG:
                raise ValueError(f"angle_{phase}_deg should be about {usual} from angle_a_deg")
        return self

    @property
    def _by_phase(self) -> bool:
        return any(key.split("_")[1:2] in (["a"], ["b"], ["c"]) for key in self.model_fields_set)

    @property
    def is_balanced(self) -> bool:
        """Whether it has three phases, all alike."""
        return len(self.sources) == 3 and not self._by_phase

    @property
    def phase_v(self) -> float:
        return self.nominal_v / _VOLTAGES[self.wiring][1]

    @property
    def nominal_v(self) -> float:
        return self.voltage_v or _VOLTAGES[self.wiring][0]

    @property
    def sources(self) -> list[tuple[float, float]]:
        """Each phase or leg, in per unit and degrees."""
        if self.wiring == "single-phase":
            return [(self.voltage_pu, 0)]
        if self.wiring == "split-phase":
            return [(self.voltage_pu, 0), (self.voltage_pu, 180)]
        return [
            (getattr(self, f"voltage_{k}_pu") or self.voltage_pu, getattr(self, f"angle_{k}_deg"))
            for k in "abc"
        ]

    @property
    def connection(self) -> str:
        return "delta" if self.wiring == "it" else "wye"

    def usual_phases(self, connection: str) -> tuple[str, ...]:
        """Those that homes take in turn, if they name none."""
        written = tuple(_PORTS.get((self.wiring, connection), "a"))
        return written[: 1 if self.wiring == "split-phase" else 3]

    def ports(self, phases: str, connection: str) -> str:
        known = _PORTS.get((self.wiring, connection))
        if known is None:
            raise ValueError(f"wiring {self.wiring} has no {connection} connection")
        for written, ports in known.items():
            if set(written) == set(phases):
                return ports
        raise ValueError(
            f"phase {phases} is not one of {listed(known)}, as a {connection} connection on wiring"
            f" {self.wiring} needs"
        )
