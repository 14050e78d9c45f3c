"""The `[mqtt]` table of a service: a broker, and how to be let in. It needs no extra."""

import re
import ssl
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from feederflex_physics.errors import InputError
from feederflex_physics.settings import Settings
from feederflex_protocols.files.private import LocalPath, read_secret

# Wildcards, and the characters over which a broker hangs up.
_NOT_IN_TOPICS = re.compile(r"[+#\x00-\x1f\x7f-\x9f\ufdd0-\ufdef\ufffe\uffff]")


def _topic(text: str) -> str:
    if not 0 < len(text) <= 500 or _NOT_IN_TOPICS.search(text):
        raise ValueError(f"{text!r:.60} is not one topic, with no + or #")
    return text


def _host(text: str) -> str:
    """Somebody will paste a URL with a password in it, so this does not quote."""
    name = r"([\w-]{1,63}\.)*[\w-]{1,63}\.?"
    if len(text) > 253 or not re.fullmatch(
        f"{name}|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*", text
    ):
        raise ValueError("should be a host's name or address alone, with no mqtt:// and no port")
    return text


Topic = Annotated[str, AfterValidator(_topic)]


class Broker(Settings):
    """It holds no secret, only the names of their files."""

    host: Annotated[str, AfterValidator(_host)]
    port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    username: Annotated[str, Field(min_length=1, max_length=500)] | None = None
    password_file: LocalPath | None = None
    tls: bool = False
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        needs = {"password_file": "username", "ca_file": "tls", "cert_file": "tls"}
        for key, other in (needs | {"key_file": "cert_file"}).items():
            if getattr(self, key) and not getattr(self, other):
                raise ValueError(f"{key} needs {'tls = true' if other == 'tls' else other}")
        return self

    @property
    def tcp_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)

    @property
    def place(self) -> str:
        return f"{self.host}:{self.tcp_port}"

    def password(self) -> str | None:
        return read_secret(self.password_file) if self.password_file else None

    def tls_context(self) -> ssl.SSLContext | None:
        """It checks the broker's certificate and name, and nothing turns that off."""
        if not self.tls:
            return None
        file = self.ca_file
        try:
            context = ssl.create_default_context(cafile=file)
            if file := self.cert_file:
                read_secret(self.key_file or file)
                context.load_cert_chain(file, self.key_file, password="")
        except OSError as error:
            cause = "not a certificate in PEM, with its key unencrypted"
            cause = cause if isinstance(error, ssl.SSLError) else str(error.strerror)
            raise InputError(f"{file}: {cause}") from None
        return context
