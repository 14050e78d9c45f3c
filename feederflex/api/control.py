"""The operator's orders to a street."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from feederflex.api import optional_path


def control(
    config: str | Path,
    *,
    pause: bool = False,
    resume: bool = False,
    mode: str | None = None,
    calendar: str | Path | None = None,
    alternate: Sequence[str] | None = None,
    export_limit_kw: float | None = None,
    import_limit_kw: float | None = None,
    duration: str | None = None,
    lift: bool = False,
    reason: str = "",
) -> dict[str, Any]:
    """Give an order to the coordinator of this config, or with none, only look.

    Returns the `mode` and the limits in force, the modes of the coming `days`, and all `orders`.
    If the coordinator has `taken_up` the last order, it names the homes that `cannot_follow`, and
    those that are still `unconfirmed`. A limit needs a `duration`, such as `"90m"` or `"2h"`.
    """
    from feederflex_sims.deployment.control import Wishes, control_street

    wishes = Wishes(
        pause,
        resume,
        mode,
        optional_path(calendar),
        alternate,
        export_limit_kw,
        import_limit_kw,
        duration,
        lift,
        reason,
    )
    return control_street(Path(config), wishes)
