"""How a run took the devices of the feeder's own file, kept so that the audit can check it."""

from typing import Any

from pydantic import BaseModel, Field

from feederflex_sims.scenario.setup import HomeSetup

# Its key in the run folder's model of the feeder.
AS_RUN = "as_run"


class AsRun(BaseModel):
    """A device's shares of a, b and c, and the kvar that it absorbed by its own setting."""

    shares: tuple[float, float, float]
    kvar_per_kw: float = 0.0
    fixed_kvar: float = 0.0
    kvar_max: float | None = Field(default=None, ge=0)


def as_run(home: HomeSetup) -> dict[str, Any]:
    """Only for the devices that the scenario leaves as the file has them."""
    installation = home.household.installation
    found: dict[str, dict[str, Any]] = {"load": {}}
    if inverter := installation.inverter:
        found["pv"] = {"kvar_per_kw": inverter.kvar_per_kw, "fixed_kvar": inverter.fixed_kvar}
        if inverter.kvar_max < inverter.rating_kva:
            found["pv"]["kvar_max"] = inverter.kvar_max
    if battery := installation.battery:
        found["battery"] = {"kvar_per_kw": battery.kvar_per_kw}
    weights = installation.weights
    return {device: {"shares": weights[device], **found[device]} for device in home.unchanged}
