"""Whether a service is well, and what it is doing."""

from pathlib import Path
from typing import Any


def status(config: str | Path) -> dict[str, Any]:
    """Returns `role`, `healthy`, `alive`, `problem` and `age_s`, then what it last said."""
    from feederflex.api.configs import read_any_config
    from feederflex_protocols.service.state_folder import read_status

    return read_status(read_any_config(Path(config)))
