"""Between the network and a coordinator: checks who speaks, how fast, and in what form."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable
from typing import TypeVar

from feederflex_protocols.clock import Clock
from feederflex_protocols.codec import ProtocolError, VersionError, decode_upstream, encode
from feederflex_protocols.links.impairment import Impairment, LinkFaults
from feederflex_protocols.links.secure import Complain, Server
from feederflex_protocols.links.twins import DUPLICATE, Twins
from feederflex_protocols.messages import (
    Backlog,
    Downstream,
    Offer,
    Receipt,
    Refusal,
    Series,
    Upstream,
)

T = TypeVar("T")
# A home may save up its allowance of messages for this long.
_BURST_S = 10.0


class Gateway:
    """A home may send `messages_per_s`, and one more for each offer that it is sent."""

    def __init__(
        self,
        server: Server,
        clock: Clock,
        messages_per_s: float,
        complain: Complain,
        faults: LinkFaults | None = None,
    ) -> None:
        self._server = server
        self._clock, self._rate, self._complain = clock, messages_per_s, complain
        self._allowances: dict[str, tuple[float, float]] = {}
        self._up = faults and Impairment[Upstream | Backlog](faults, "up")
        self._down = faults and Impairment[tuple[str, bytes]](faults, "down")
        self._posted = asyncio.Event()

    def refuse_twins(self, silence_s: float) -> Twins:
        """`silence_s`, on the clock, is the longest that a working home stays silent."""
        refusal = encode(Refusal("wrong-name", DUPLICATE))
        self._server.twins = twins = Twins(silence_s / self._clock.speed, refusal)
        return twins

    async def listen(self, take: Callable[[Upstream | Backlog], None]) -> None:
        """Hands over every message that may be believed, until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._release(take))
            while True:
                arrived, real_s = await self._server.receive(), time.monotonic()
                for name, data in arrived:
                    if not (message := self._admit(name, data, real_s)):
                        continue
                    if self._up:
                        self._put(self._up, name, message)
                    else:
                        take(message)

    def send(self, messages: Iterable[tuple[str, Downstream | Receipt | Series]]) -> None:
        for name, message in messages:
            if isinstance(message, Offer) and name in self._allowances:
                left, at_s = self._allowances[name]
                self._allowances[name] = left + 1, at_s
            if self._down:
                self._put(self._down, name, (name, encode(message)))
            else:
                self._server.send(name, encode(message))

    def take_traffic(self) -> list[tuple[str, int, int]]:
        """Each home's messages and bytes since it was last asked."""
        server = self._server
        traffic = [(name, count, server.bytes[name]) for name, count in server.messages.items()]
        server.messages.clear()
        server.bytes.clear()
        return traffic

    def _admit(self, name: str, data: bytes, real_s: float) -> Upstream | Backlog | None:
        most = self._rate * _BURST_S
        left, at_s = self._allowances.get(name, (most, real_s))
        left = min(left + (real_s - at_s) * self._rate, most)
        if left < 1:
            self._complain("message.too-many", name, "")
            return None
        self._allowances[name] = left - 1, real_s
        try:
            message = decode_upstream(data)
        except VersionError as error:
            self._complain("message.wrong-version", name, str(error))
            self.send([(name, Refusal("version", str(error)))])
        except ProtocolError as error:
            self._complain("message.invalid", name, str(error))
        else:
            if message.household == name:
                return message
            self._complain("message.wrong-name", name, f"it spoke as {message.household}")
            self.send([(name, Refusal("wrong-name", f"this key belongs to {name}"))])
        return None

    def _put(self, link: Impairment[T], name: str, message: T) -> None:
        link.put(self._clock.now_s(), name, message, time.monotonic() * self._clock.speed)
        self._posted.set()

    async def _release(self, take: Callable[[Upstream | Backlog], None]) -> None:
        """Delivers what a faulty link holds, in either direction, as it falls due."""
        while self._up and self._down:
            self._posted.clear()
            steady_s = time.monotonic() * self._clock.speed
            for message in self._up.take(steady_s):
                take(message)
            for name, data in self._down.take(steady_s):
                self._server.send(name, data)
            due_s = min(self._up.next_arrival_s, self._down.next_arrival_s)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(due_s / self._clock.speed):
                    await self._posted.wait()
