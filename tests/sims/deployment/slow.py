"""A strategy that keeps a processor busy for six heartbeats at the tests' speed."""

import time

from feederflex_coordinator.strategies.base import Strategy


class Slow(Strategy):
    def decide(self, now_s, members):
        end = time.monotonic() + 1.5
        while time.monotonic() < end:
            pass
        return {}
