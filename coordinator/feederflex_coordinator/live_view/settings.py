"""Where the live view listens: the `[dashboard]` table, and the option that stands for it."""

import re
from ipaddress import ip_address
from typing import Annotated

from pydantic import AfterValidator

from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings
from feederflex_protocols.files.private import LocalPath


def host_and_port(listen: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\d.]+)):(\d{1,5})", listen, re.ASCII)
    try:
        if match and 0 < int(match[3]) < 65_536:
            return str(ip_address(match[1] or match[2])), int(match[3])
    except ValueError:
        pass
    raise ValueError(f"{listen!r} is not an IP address and a port, such as '127.0.0.1:7780'")


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return False


def _listenable(listen: str) -> str:
    host_and_port(listen)
    return listen


class DashboardTable(Settings):
    listen: Annotated[str, AfterValidator(_listenable)] = "127.0.0.1:7780"
    token_file: LocalPath | None = None

    @property
    def url(self) -> str:
        return f"http://{self.listen}/"


def chosen_dashboard(
    option: bool | str, table: DashboardTable | None = None
) -> DashboardTable | None:
    """`option` turns the view on, and if it is an address, overrides the table's."""
    if isinstance(option, str):
        try:
            return (table or DashboardTable()).model_copy(update={"listen": _listenable(option)})
        except ValueError as error:
            raise InputError(f"dashboard: {error}") from None
    return table or (DashboardTable() if option else None)
