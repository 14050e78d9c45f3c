"""CURVE keys, written as 64 hexadecimal digits so that they are safe in a shell."""

import re
from dataclasses import dataclass, field
from typing import Self

import zmq
from zmq.utils import z85


@dataclass(frozen=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)

    @classmethod
    def generate(cls) -> Self:
        return cls(*(z85.decode(key).hex() for key in zmq.curve_keypair()))

    @classmethod
    def from_secret(cls, secret: str) -> Self:
        return cls(z85.decode(zmq.curve_public(as_z85(checked_key(secret)))).hex(), secret)


def checked_key(text: str) -> str:
    if not re.fullmatch("[0-9a-fA-F]{64}", text):
        raise ValueError("a key is 64 hexadecimal digits")
    return text.lower()


def as_z85(key: str) -> bytes:
    """As ZeroMQ takes a key, and names the sender of a frame."""
    return bytes(z85.encode(bytes.fromhex(key)))
