"""What is asked of a flattener. `FlattenOptions` is also a scenario's `[options.flatten]`."""

from typing import Annotated, Literal

from pydantic import Field

from feederflex_physics.settings import Settings


class Aim(Settings):
    """Minimise `α · band + β · target`. `priority` names the term with the larger weight.

    Without `target_kw`, the target is free between the lowest and the highest load.
    """

    target_kw: Annotated[float, Field(ge=-1e7, le=1e7)] | None = None
    priority: Literal["band", "target"] = "band"


class FlattenOptions(Aim):
    horizon_hours: Annotated[int, Field(ge=2, le=24)] = 24
