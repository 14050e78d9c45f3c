"""A service's keys."""

from pathlib import Path
from typing import Any


def keys(
    config: str | Path,
    *,
    add: tuple[str, str] | None = None,
    revoke: str | None = None,
    renew: bool = False,
) -> dict[str, Any]:
    """Returns the service's `public_key`, and for a server the homes `allowed`, after any change.

    `add` is a home's name and public key. `renew` replaces the service's own key pair.
    """
    from feederflex.api.configs import read_any_config
    from feederflex_protocols.service.key_ring import manage_keys

    return manage_keys(read_any_config(Path(config)), Path(config), add, revoke, renew)
