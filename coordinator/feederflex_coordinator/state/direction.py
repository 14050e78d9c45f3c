"""What the operator's orders come to at one time, and what that means for each member.

An agent that names no `modes` in its `Hello` takes no directive, as those of release 0.1.0 do not.
It runs the deployed mode whatever is ordered, and gets the limits that it knows as requests.
"""

import zlib
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

from msgspec.structs import asdict, replace

from feederflex_coordinator.state.members import Member
from feederflex_physics.installation import Control
from feederflex_protocols.codec import encode
from feederflex_protocols.messages import (
    HEAD_METER,
    NO_REQUEST,
    Directive,
    Downstream,
    Hello,
    Limit,
    Refusal,
    Report,
    Request,
)

# Where a mode is named, this says that the devices are left to their own control.
PAUSED = "paused"
_NO_OFFERS = dict.fromkeys(
    ("shift_min_kw", "shift_max_kw", "pv_kvar_max", "curtailable_kw", "charge_kw", "discharge_kw"),
    0.0,
)


@dataclass(frozen=True)
class Direction:
    """`mode` is `None` during a pause. The limits' times are on the coordinator's clock."""

    deployed: str
    mode: str | None
    export_limit: Limit | None = None
    import_limit: Limit | None = None

    @cached_property
    def number(self) -> int:
        """It depends on the content alone, so a restart sends nothing new."""
        return 1 + zlib.crc32(encode((self.mode, self.export_limit, self.import_limit)))

    def status(self) -> dict[str, Any]:
        return {
            "mode": self.mode or PAUSED,
            "export_limit": self.export_limit and asdict(self.export_limit),
            "import_limit": self.import_limit and asdict(self.import_limit),
        }

    def is_followed_by(self, hello: Hello) -> bool:
        """Whether this home runs the mode, and so may be asked for support."""
        running = self.deployed if hello.modes is None else hello.mode
        return hello.household == HEAD_METER or (self.mode is not None and running == self.mode)

    def is_declined_by(self, hello: Hello) -> bool:
        """Whether this home will go on in a mode of its own."""
        if hello.modes is None:
            return hello.household != HEAD_METER and self.mode != self.deployed
        return self.mode is not None and self.mode not in hello.modes

    def is_confirmed_by(self, hello: Hello, report: Report | None) -> bool:
        return report is not None and (hello.modes is None or report.directive == self.number)

    def message_for(self, member: Member) -> Downstream | None:
        """What this member still needs to hear."""
        hello, ahead_s = member.hello, member.clock_ahead_s
        if hello.modes is None or member.report is None:
            return None
        if not self.is_confirmed_by(hello, member.report):
            limits = (
                each and Limit(each.kw, max(each.until_s + ahead_s, 0.0))
                for each in (self.export_limit, self.import_limit)
            )
            return Directive(self.number, self.mode, *limits)
        if self.mode in hello.modes and hello.mode != self.mode:
            return Refusal("not-joined", "the mode has changed")
        return None

    def for_strategy(self, member: Member) -> Member:
        """A copy. A home that runs another mode is a meter, with no support to offer."""
        seen = copy(member)
        if not self.is_followed_by(hello := member.hello):
            seen.hello = Hello(hello.household, hello.phases, lacks=get_args(Control))
            seen.report = member.report and replace(member.report, state=None, **_NO_OFFERS)
            seen.forecast = None
        return seen

    def request_for(self, hello: Hello, request: Request) -> Request:
        if not self.is_followed_by(hello):
            request = NO_REQUEST
        if hello.modes is not None:
            return request
        if limit := self.export_limit:
            request = replace(request, export_limit_kw=_lower(request.export_limit_kw, limit))
        if (limit := self.import_limit) and hello.standing:
            request = replace(request, grid_max_kw=_lower(request.grid_max_kw, limit))
        return request

    def obstacles(self, hello: Hello) -> list[str]:
        """Why this home cannot follow, in full or in part."""
        found: list[str] = []
        if hello.household == HEAD_METER:
            return found
        if hello.modes is None:
            if self.is_declined_by(hello):
                change = "change its mode" if self.mode else "pause"
                found.append(f"its agent is too old to {change}, and runs {self.deployed}")
            if self.import_limit and not hello.standing:
                found.append("its agent is too old to limit its import")
        elif self.is_declined_by(hello):
            found.append(f"its config does not allow mode {self.mode}")
        if hello.shadow and (self.export_limit or self.import_limit):
            found.append("it is in shadow, so it holds no limit")
        elif self.export_limit and hello.pv_phases and "curtail" in (hello.lacks or ()):
            found.append("it cannot curtail its PV")
        return found


def _lower(kw: float | None, limit: Limit) -> float:
    return limit.kw if kw is None else min(kw, limit.kw)
