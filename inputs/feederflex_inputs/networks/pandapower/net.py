"""A pandapower network as checked records. Fields keep pandapower's names and units."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from feederflex_inputs.networks.pandapower.taps import Tap
from feederflex_protocols.files.validation import Faults

Rows = Mapping[int, Mapping[str, Any]]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]


def _not_zero(power_factor: float) -> float:
    if abs(power_factor) < 0.01:
        raise ValueError("should be from 0.01 to 1 to absorb reactive power, or negative to inject")
    return power_factor


PowerFactor = Annotated[float, Field(ge=-1, le=1), AfterValidator(_not_zero)]

# The first two hold loads.
HOME_TABLES = ("asymmetric_load", "load", "asymmetric_sgen", "sgen", "storage")
VECTOR_GROUPS = ("Dyn", "YNyn", "Yyn", "Yzn", "Dd", "Dy", "Yd", "Yy", "YNd", "YNy")
PROFILE_STEP_S = 900.0  # SimBench's
SWITCH_R_OVER_X = 2  # as in pandapower's power flow
# Tables that have no bearing on a power flow.
INERT = {"bus_geodata", "line_geodata", "measurement", "poly_cost", "pwl_cost", "group"}


@dataclass(frozen=True)
class PandapowerNet:
    """`warnings` are about the file as a whole."""

    origin: str
    tables: Mapping[str, Rows]
    frequency_hz: float
    profiles: Mapping[str, Sequence[float]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def rows(self, table: str, kind: "type[E]") -> "list[E]":
        """The sound rows of a table. `check` reports the others."""
        return list(elements(self, table, kind, Faults(self.origin)).values())

    def check(self, faults: Faults) -> None:
        found = {table: elements(self, table, kind, faults) for table, kind in _KINDS.items()}
        nominal_kv = {k: bus.vn_kv for k, bus in found["bus"].items() if isinstance(bus, Bus)}
        for index, row in self.tables.get("line", {}).items():
            # pandapower works in per unit, and so would put an ideal transformer in such a line.
            start_kv, end_kv = nominal_kv.get(row["from_bus"]), nominal_kv.get(row["to_bus"])
            if start_kv and end_kv and not math.isclose(start_kv, end_kv, rel_tol=1e-5):
                faults.add(f"line {index}", f"it joins buses of {start_kv:g} and {end_kv:g} kV")
        for name, values in self.profiles.items():
            if not all(isinstance(x, int | float) and math.isfinite(x) for x in values):
                faults.add(f"profile {name}", "a value is missing, or is not a number")
        if not 0 < self.frequency_hz < 1000:
            faults.add("f_hz", f"{self.frequency_hz} is not a mains frequency")


class Element(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)
    name: str = ""


class Bus(Element):
    vn_kv: Positive


class Line(Element):
    from_bus: int
    to_bus: int
    length_km: Positive
    r_ohm_per_km: NotNegative
    x_ohm_per_km: float
    r0_ohm_per_km: NotNegative
    x0_ohm_per_km: float
    c_nf_per_km: NotNegative = 0
    c0_nf_per_km: NotNegative = 0
    g_us_per_km: NotNegative = 0
    g0_us_per_km: NotNegative = 0
    max_i_ka: Positive
    df: Positive = 1
    parallel: Positive = 1

    @model_validator(mode="after")
    def _has_impedance(self) -> Self:
        if 0 in (
            self.r_ohm_per_km + abs(self.x_ohm_per_km),
            self.r0_ohm_per_km + abs(self.x0_ohm_per_km),
        ):
            raise ValueError("its impedance is zero")
        return self


class Transformer(Element):
    """`is_arm` marks one of the three that stand for a three-winding transformer."""

    hv_bus: int
    lv_bus: int
    sn_mva: Positive
    vn_hv_kv: Positive
    vn_lv_kv: Positive
    vk_percent: float
    vkr_percent: float
    pfe_kw: NotNegative = 0
    i0_percent: NotNegative = 0
    shift_degree: float = 0
    vector_group: str
    vk0_percent: Positive
    vkr0_percent: NotNegative
    mag0_percent: Positive
    mag0_rx: NotNegative
    si0_hv_partial: Share
    leakage_resistance_ratio_hv: Share = 0.5
    leakage_reactance_ratio_hv: Share = 0.5
    df: Positive = 1
    parallel: Positive = 1
    taps: tuple[Tap, Tap] = Field(exclude=True)
    is_arm: bool = Field(False, exclude=True)
    # Not modelled, so refused unless they are without effect.
    rn_ohm: Literal[0] = 0
    xn_ohm: Literal[0] = 0

    @model_validator(mode="before")
    @classmethod
    def _with_taps(cls, row: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**row, "taps": (Tap.of(row), Tap.of(row, "tap2_"))}

    @property
    def tapped(self) -> tuple[float, float, float]:
        """`vn_hv_kv`, `vn_lv_kv` and `shift_degree`, at the taps' positions."""
        high, low = (
            complex(math.prod(tap.factor for tap in self.taps if tap.side == side))
            for side in ("hv", "lv")
        )
        shift_degree = self.shift_degree + math.degrees(cmath.phase(high / low))
        return self.vn_hv_kv * abs(high), self.vn_lv_kv * abs(low), shift_degree

    @property
    def windings(self) -> str:
        """The vector group in lower case, less its clock number: `shift_degree` has the shift."""
        return self.vector_group.lower().rstrip("0123456789")

    @model_validator(mode="after")
    def _is_modelled(self) -> Self:
        if self.windings not in map(str.lower, VECTOR_GROUPS):
            known = ", ".join(VECTOR_GROUPS)
            raise ValueError(
                f"vector group {self.vector_group} is not modelled; these are: {known}"
            )
        if not self.is_arm and (self.vk_percent <= 0 or self.vkr_percent < 0):
            raise ValueError("vk_percent should be above 0, and vkr_percent at least 0")
        if self.vkr_percent > abs(self.vk_percent) or self.vkr0_percent > self.vk0_percent:
            raise ValueError("the resistive part of its short-circuit voltage exceeds the whole")
        return self


class Shunt(Element):
    """It absorbs `step` times its power, at `vn_kv` or else at its bus's voltage."""

    bus: int
    p_mw: float = 0
    q_mvar: float = 0
    vn_kv: Positive | None = None
    step: NotNegative = 1
    step_dependency_table: Literal[False] = False


class Source(Element):
    bus: int
    vm_pu: Positive
    va_degree: float = 0
    s_sc_max_mva: Positive
    rx_max: NotNegative
    x0x_max: Positive
    r0x0_max: NotNegative


class Switch(Element):
    bus: int
    element: int
    et: Literal["b", "l", "t", "t3"]
    closed: bool = True
    z_ohm: NotNegative = 0
    in_ka: Positive | None = None


class Unit(Element):
    """A load, generator or battery. It is on the phases where it has power, or else on all three.

    If its `type` is delta, phases a, b and c stand for ab, bc and ca.

    `phases` and `home` are not pandapower's. They come from CSV tables.
    """

    bus: int
    p_mw: float = 0
    q_mvar: float = 0
    p_a_mw: float = 0
    p_b_mw: float = 0
    p_c_mw: float = 0
    q_a_mvar: float = 0
    q_b_mvar: float = 0
    q_c_mvar: float = 0
    sn_mva: NotNegative = 0
    max_p_mw: float = 0
    const_z_p_percent: float = 0
    const_i_p_percent: float = 0
    const_z_q_percent: float = 0
    const_i_q_percent: float = 0
    # For both, as files from before pandapower 3.1 put it.
    const_z_percent: float = 0
    const_i_percent: float = 0
    scaling: float = 1
    profile: str = ""
    phases: Annotated[str, Field(pattern="^a?b?c?$")] = ""
    home: str = ""
    type: str = "wye"

    @property
    def _phase_mva(self) -> tuple[complex, ...]:
        return (
            complex(self.p_a_mw, self.q_a_mvar),
            complex(self.p_b_mw, self.q_b_mvar),
            complex(self.p_c_mw, self.q_c_mvar),
        )

    @property
    def rated_kva(self) -> complex:
        return 1000 * (complex(self.p_mw, self.q_mvar) + sum(self._phase_mva))

    @property
    def is_uneven(self) -> bool:
        """Whether its phases differ in more than `shares` can say: in sign or power factor."""
        total_mva = sum(self._phase_mva)
        pairs = zip(self._phase_mva, self.shares, strict=True)
        off_mva = max(abs(power - share * total_mva) for power, share in pairs)
        return bool(self.powered_phases) and off_mva > 1e-6 * abs(total_mva)

    @property
    def shares(self) -> tuple[float, ...]:
        """Of its power, on a, b and c."""
        sizes = [abs(power.real) or abs(power) for power in self._phase_mva]
        if not any(sizes):
            sizes = [float(phase in self.used_phases) for phase in range(3)]
        return tuple(size / sum(sizes) for size in sizes)

    @property
    def power_kva(self) -> complex:
        return self.scaling * self.rated_kva

    @property
    def powered_phases(self) -> tuple[int, ...]:
        return tuple(phase for phase, power in enumerate(self._phase_mva) if power)

    @property
    def used_phases(self) -> tuple[int, ...]:
        return tuple(map("abc".index, self.phases)) or self.powered_phases or (0, 1, 2)


class Storage(Unit):
    max_e_mwh: NotNegative = 0
    min_e_mwh: NotNegative | None = None
    min_p_mw: float = 0
    soc_percent: NotNegative | None = None


_KINDS: dict[str, type[Element]] = {
    "bus": Bus,
    "line": Line,
    "trafo": Transformer,
    "ext_grid": Source,
    "shunt": Shunt,
    "asymmetric_load": Unit,
    "load": Unit,
    "asymmetric_sgen": Unit,
    "sgen": Unit,
    "storage": Storage,
}
MODELLED = tuple(_KINDS)
E = TypeVar("E", bound=Element)


def elements(net: PandapowerNet, table: str, kind: type[E], faults: Faults) -> dict[int, E]:
    """The rows of a table that are in service, by index. Faulty ones go to `faults`."""
    found = {}
    for index, row in in_service(net.tables.get(table, {})).items():
        given = {key: value for key, value in row.items() if value not in (None, "")}
        try:
            found[index] = kind.model_validate({"name": f"{table}{index}"} | given)
        except ValidationError as error:
            faults.add_validation(error, f"{table} {index}")
    return found


def in_service(rows: Rows) -> Rows:
    """A spreadsheet may hold the flag as text, and an empty cell means in service."""
    return {
        index: row
        for index, row in rows.items()
        if str(row.get("in_service")).strip().lower() not in ("false", "0", "0.0", "no")
    }
