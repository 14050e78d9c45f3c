"""The options of `flatten`."""

from typing import Annotated, Any, Self

from pydantic import Field

from feederflex_coordinator.strategies.flatten.options import Aim
from feederflex_inputs.series.options import ReadOptions
from feederflex_physics.errors import InputError
from feederflex_protocols.files.validation import checked_options
from feederflex_sims.scenario.fields import Fraction

_Voltage = Annotated[float, Field(ge=0.5, le=1.5)]
_NEED_A_FEEDER = ("bus", "transformer", "voltage_min_pu", "voltage_max_pu", "power_factor")


class Options(ReadOptions, Aim):
    capacity_kwh: Annotated[float, Field(ge=0, le=1e9)]
    power_kw: Annotated[float, Field(gt=0, le=1e8)] | None
    efficiency: Annotated[float, Field(ge=0.1, le=1)]
    soc: Fraction | None
    soc_min: Fraction
    soc_max: Fraction
    feeder: str | None
    transformer: str | None
    bus: str | None
    voltage_min_pu: _Voltage | None
    voltage_max_pu: _Voltage | None
    voltage_support: bool
    power_factor: Annotated[float, Field(ge=0.1, le=1)] | None
    studies: bool

    @classmethod
    def checked(cls, given: dict[str, Any]) -> Self:
        options = checked_options(cls, given)
        if options.soc_min > options.soc_max:
            raise InputError(f"--soc-min: {options.soc_min:g} is above --soc-max")
        if options.target_kw is not None and options.priority == "target":
            raise InputError("--priority: target weighs a free target, so leave out --target-kw")
        for name in _NEED_A_FEEDER:
            if options.feeder is None and given[name] is not None:
                raise InputError(f"--{name.replace('_', '-')}: needs --feeder")
        return options
