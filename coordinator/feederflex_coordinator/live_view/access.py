"""Who may see the view: this machine's own browsers, or whoever holds the token."""

import base64
import hashlib
import hmac
import os
import re

from feederflex_coordinator.live_view.settings import DashboardTable, host_and_port, is_loopback
from feederflex_physics.errors import InputError
from feederflex_protocols.files.private import read_secret

TOKEN_VARIABLE = "FEEDERFLEX_DASHBOARD_TOKEN"


class Access:
    """It keeps only a digest of the token, and no message of its own quotes the token."""

    def __init__(self, table: DashboardTable) -> None:
        token = _read_token(table)
        if token is None and not is_loopback(host_and_port(table.listen)[0]):
            raise InputError(
                f"dashboard: {table.listen} can be reached from other machines, so it needs a"
                f" token; set {TOKEN_VARIABLE}, or `token_file` in a coordinator's [dashboard]"
            )
        self._digest = None if token is None else _digest(token.encode())

    def knows_host(self, header: str) -> bool:
        """Without a token, a web site could reach the loopback by pointing its own name at it."""
        if self._digest:
            return True
        match = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::\d+)?", header.lower())
        return bool(match and (match[2] == "localhost" or is_loopback(match[1] or match[2])))

    def admits(self, authorization: str) -> bool:
        """The token is a bearer's, or the password of any user."""
        if self._digest is None:
            return True
        scheme, _, given = authorization.partition(" ")
        offered = given.strip().encode()
        if scheme.lower() == "basic":
            try:
                offered = base64.b64decode(offered).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        # Digests are all of one length, so the time does not tell the token's either.
        return hmac.compare_digest(_digest(offered), self._digest)


def _read_token(table: DashboardTable) -> str | None:
    if path := table.token_file:
        source, token = str(path), read_secret(path)
    elif token := os.environ.get(TOKEN_VARIABLE, ""):
        source = TOKEN_VARIABLE
    else:
        return None
    if not re.fullmatch("[!-~]{16,1000}", token.strip()):
        raise InputError(f"{source}: a token should be 16 to 1,000 ASCII characters, with no space")
    return token.strip()


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()
