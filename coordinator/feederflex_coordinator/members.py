"""What the coordinator remembers about each home that has joined."""

import math
from dataclasses import dataclass

from feederflex_protocols.messages import Command, Hello, Report


@dataclass(slots=True)
class Member:
    """`heard_s` and `commanded_s` are on the coordinator's clock."""

    hello: Hello
    report: Report | None = None
    heard_s: float = -math.inf
    command: Command | None = None
    commanded_s: float = -math.inf
