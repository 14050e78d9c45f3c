"""Shows and changes a service's keys."""

from pathlib import Path
from typing import Any

from feederflex_physics.errors import InputError
from feederflex_protocols.keys import KeyPair, checked_key
from feederflex_sims.field.config import (
    AgentConfig,
    read_allowed,
    read_config,
    read_keys,
    write_allowed,
    write_keys,
)


def manage_keys(
    path: Path, add: tuple[str, str] | None, revoke: str | None, renew: bool
) -> dict[str, Any]:
    """Returns the service's `public_key`, and for a server the homes `allowed`."""
    config, allowed = read_config(path), None
    if not isinstance(config, AgentConfig):
        allowed = _changed(read_allowed(config.allowed), add, revoke, config.allowed)
        if add or revoke is not None:
            write_allowed(config.allowed, allowed)
    elif add or revoke is not None:
        raise InputError(f"{path}: an agent has no allow-list; give the coordinator's file")
    if renew:
        write_keys(config.secret_key, KeyPair.generate())
    return {"public_key": read_keys(config.secret_key).public, "allowed": allowed}


def _changed(
    allowed: dict[str, str], add: tuple[str, str] | None, revoke: str | None, path: Path
) -> dict[str, str]:
    if revoke is not None and allowed.pop(revoke, None) is None:
        raise InputError(f"{path}: has no home named {revoke!r}")
    if add:
        try:
            name, key = add[0], checked_key(add[1])
        except ValueError as error:
            raise InputError(f"add: {error}") from None
        if owners := [other for other, own in allowed.items() if own == key and other != name]:
            raise InputError(f"{path}: this key belongs to {owners[0]!r} already")
        allowed[name] = key
    return allowed
