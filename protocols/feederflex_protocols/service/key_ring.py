"""A service's own key and a server's allow-list: their files, and changes to them."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings
from feederflex_protocols.files.private import in_turn, quoted, read_secret, read_toml, write_file
from feederflex_protocols.files.validation import checked_tables
from feederflex_protocols.keys import KeyPair, checked_key
from feederflex_protocols.service.alarms import current_alarms
from feederflex_protocols.service.config import FORMAT, Format, Key, ServerConfig, ServiceConfig
from feederflex_protocols.service.watching import Watch

ALLOWED_HEADING = "# Each home's public key."
_WATCH_EVERY_S = 0.25
_log = logging.getLogger(__name__)


def _one_home_each(keys: dict[str, str]) -> dict[str, str]:
    if len(set(keys.values())) < len(keys):
        raise ValueError("two homes have the same key")
    return keys


class _AllowList(Settings):
    format: Format
    homes: Annotated[dict[str, Key], AfterValidator(_one_home_each)] = Field(default={})


def read_allowed(path: Path) -> dict[str, str]:
    return checked_tables(_AllowList, read_toml(path), path).homes


def write_allowed(path: Path, keys: Mapping[str, str]) -> None:
    heading = f"{ALLOWED_HEADING} A running service takes up a change within a second."
    lines = (f'{quoted(name)} = "{key}"\n' for name, key in keys.items())
    write_file(path, f"{heading}\nformat = {FORMAT}\n\n[homes]\n{''.join(lines)}".encode())


def read_keys(path: Path) -> KeyPair:
    secret = read_secret(path)
    try:
        return KeyPair.from_secret(secret)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def write_keys(path: Path, keys: KeyPair) -> None:
    write_file(path, f"{keys.secret}\n".encode(), mode=0o600)


async def watch_allowed(path: Path, allow: Callable[[Mapping[str, str]], None]) -> None:
    """A list that cannot be read changes nothing, so a slip of the editor shuts nobody out."""
    watch = Watch(path)
    alarms = current_alarms()
    while True:
        if watch.has_changed():
            try:
                allow(read_allowed(path))
                alarms.clear("keys.unreadable")
            except InputError as error:
                alarms.raise_("keys.unreadable", f"the last good allow-list holds: {error}")
                _log.error("keys.unreadable", extra={"detail": str(error)})
        await asyncio.sleep(_WATCH_EVERY_S)


def manage_keys(
    config: ServiceConfig, path: Path, add: tuple[str, str] | None, revoke: str | None, renew: bool
) -> dict[str, Any]:
    """Returns the service's `public_key`, and for a server the homes `allowed`."""
    allowed = None
    if isinstance(config, ServerConfig):
        allowed = read_allowed(config.allowed)
        if add or revoke is not None:
            with in_turn(config.allowed.parent):
                allowed = _changed(read_allowed(config.allowed), add, revoke, config.allowed)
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
        alike = [name for name in allowed if name.casefold() == revoke.casefold()]
        hint = f"; did you mean {alike[0]!r}?" if alike else ""
        raise InputError(f"{path}: has no home named {revoke!r}{hint}")
    if add:
        try:
            name, key = add[0], checked_key(add[1])
        except ValueError as error:
            raise InputError(f"add: {error}") from None
        if owners := [other for other, own in allowed.items() if own == key and other != name]:
            raise InputError(f"{path}: this key belongs to {owners[0]!r} already")
        allowed[name] = key
    return allowed
