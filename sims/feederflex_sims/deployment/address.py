"""Where the homes reach a server, and so where it listens."""

from dataclasses import dataclass

from feederflex_coordinator.live_view.settings import is_loopback
from feederflex_physics.errors import InputError
from feederflex_protocols.service.config import checked_endpoint


@dataclass(frozen=True)
class Address:
    """Where the homes reach a server."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, option: str) -> "Address":
        try:
            checked_endpoint(f"tcp://{text}")
        except ValueError:
            raise InputError(f"{option}: {text!r} is not HOST:PORT, as in 10.0.0.2:7700") from None
        host, _, port = text.rpartition(":")
        return cls(host, int(port))

    @property
    def dial(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def listen(self) -> str:
        """The loopback, unless the homes are to come from elsewhere."""
        host = "127.0.0.1" if self.host.lower() == "localhost" else self.host
        if not is_loopback(host.strip("[]")):
            host = "[::]" if host.startswith("[") else "0.0.0.0"
        return f"tcp://{host}:{self.port}"

    def peer(self, key: str) -> str:
        """The lines of a config that lead to the server with this public key."""
        return f'address = "{self.dial}"\nkey = "{key}"\n'
