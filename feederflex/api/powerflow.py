"""One power flow."""

from pathlib import Path
from typing import Any

from feederflex.api import DEFAULT_SCENARIO


def powerflow(
    feeder: str | Path = DEFAULT_SCENARIO,
    *,
    load_kw: float = 1.0,
    load_kvar: float = 0.0,
    transformer: str | None = None,
    base_v: float | None = None,
) -> dict[str, Any]:
    """The voltages of a feeder with the same load at every household.

    `transformer` names one feeder of a network that has several, or is `"all"` for every
    low-voltage customer. `base_v` is the voltage of 1 pu, in place of the feeder's own.
    """
    from feederflex_studies.powerflow import uniform_power_flow

    return uniform_power_flow(str(feeder), load_kw, load_kvar, transformer, base_v)
