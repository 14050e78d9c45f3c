"""The operator's directions as a home follows them: a mode, a pause, and emergency limits.

It does no I/O. The last directive holds through restarts and outages, and each limit ends by
itself. A home that does not accept the directed mode runs its own, and takes no request.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from msgspec import structs

from feederflex_agents.device import Measurement, Setpoint
from feederflex_agents.household import Household
from feederflex_agents.obedience import Obedience
from feederflex_agents.policies.base import Policy
from feederflex_agents.policies.rule import SelfConsumption
from feederflex_protocols.codec import decode_record, encode
from feederflex_protocols.messages import (
    NO_REQUEST,
    Command,
    Directive,
    Downstream,
    Envelope,
    Hello,
    Limit,
    Offer,
    Request,
)
from feederflex_protocols.modes import Mode, load_class

# These parts of a core's state mean nothing in another mode.
_OF_A_MODE, _MARK = ("plan", "membership"), "feederflex.mode"


@dataclass(frozen=True)
class Consent:
    """The `modes` that a home accepts, with their `options`. The first is its own.

    `deployed` is the mode whose policy its core starts with.
    """

    deployed: str
    modes: Mapping[str, Mode]
    options: Mapping[str, dict[str, Any]]
    shadow: bool = False


class Directions:
    """`mode` is the one that the home runs, or `None` while it is paused."""

    def __init__(self, consent: Consent, home: Household) -> None:
        self._consent, self._home, self._limiter = consent, home, Obedience(home)
        self._directive = Directive(0, next(iter(consent.modes)))
        self.mode: str | None = consent.deployed

    @property
    def number(self) -> int:
        return self._directive.number

    @property
    def other_mode(self) -> str | None:
        """`None` in the deployed mode, and empty during a pause."""
        return None if self.mode == self._consent.deployed else self.mode or ""

    def take(self, directive: Directive) -> None:
        self._directive = directive

    def next_policy(self, policy: Policy) -> Policy | None:
        """The successor of this one, if the mode must change. It has the same forecaster."""
        modes, wanted = self._consent.modes, self._directive.mode
        if wanted is not None and wanted not in modes:
            wanted = next(iter(modes))
        if wanted == self.mode:
            return None
        kind = load_class(modes[wanted].policy) if wanted else SelfConsumption
        home = replace(self._home, options=self._consent.options.get(wanted or "", {}))
        successor: Policy = kind(home, policy.forecaster, policy.journal)
        self.mode = wanted
        return successor

    @property
    def keeps_history(self) -> bool:
        """Whether the policy may leave the forecaster without the history that the next needs."""
        mode = self._consent.modes.get(self.mode or "")
        plans = mode and mode.forecasts and self._home.installation.battery
        return not plans and any(each.forecasts for each in self._consent.modes.values())

    def admitted(self, message: Downstream) -> Downstream | None:
        if self.mode is not None and self.mode == self._directive.mode:
            return message
        if isinstance(message, Command):
            return structs.replace(message, request=NO_REQUEST)
        return None if isinstance(message, (Envelope, Offer)) else message

    def stamped(self, hello: Hello) -> Hello:
        """A user's mode in a deployment of release 0.1.0 has no name, so it cannot be directed."""
        modes, shadow = tuple(self._consent.modes), self._consent.shadow
        if "" in modes:
            return structs.replace(hello, shadow=shadow)
        return structs.replace(hello, modes=modes, mode=self.mode, shadow=shadow)

    def limits_kw(self, now_s: float) -> tuple[float | None, float | None]:
        """On export and on import."""

        def in_force(limit: Limit | None) -> float | None:
            return limit.kw if limit and now_s < limit.until_s else None

        return in_force(self._directive.export_limit), in_force(self._directive.import_limit)

    def releases(self, now_s: float) -> bool:
        """Whether the devices are left to their own control. A limit outranks a pause."""
        return self.mode is None and self.limits_kw(now_s) == (None, None)

    def limited(
        self, now_s: float, measured: Measurement, setpoint: Setpoint, most_charge_kw: float
    ) -> Setpoint:
        """By the battery as far as its owner allows, and then by curtailment."""
        export_kw, import_kw = self.limits_kw(now_s)
        if export_kw is None and import_kw is None:
            return setpoint
        request = Request(
            shift_kw=setpoint.shift_kw,
            battery_kvar=setpoint.battery_kvar,
            export_limit_kw=export_kw,
            grid_min_kw=None if export_kw is None else -export_kw,
            grid_max_kw=import_kw,
        )
        self._limiter.most_charge_kw = most_charge_kw
        return self._home.possible(self._limiter.obey(request, measured, setpoint))

    def status(self, now_s: float) -> dict[str, Any]:
        export_kw, import_kw = self.limits_kw(now_s)
        directed = self._directive.mode
        return {
            "mode": self.mode or "paused",
            "declined_mode": None if directed == self.mode else directed,
            "export_limit_kw": export_kw,
            "import_limit_kw": import_kw,
        }

    def saved_with(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        """A core's state, with the directive, and with the parts of another mode marked as such."""
        other = self.other_mode
        marked = {part: {_MARK: (other, saved[part])} for part in _OF_A_MODE if other is not None}
        return {**saved, **marked, "directive": encode(self._directive)}

    def restore(self, saved: bytes | None, clock_set_back: bool) -> None:
        """After a jump of the clock, it asks to be told again."""
        if saved:
            self._directive = decode_record(saved, Directive)
        if clock_set_back:
            self._directive = structs.replace(self._directive, number=0)


def of_mode(saved: Mapping[str, Any], other_mode: str | None) -> dict[str, Any]:
    """A core's state, without what belongs to another mode than the one that it now runs."""
    own = dict(saved)
    for part in _OF_A_MODE:
        value = saved.get(part)
        mode, value = value[_MARK] if isinstance(value, dict) and _MARK in value else (None, value)
        own[part] = value if mode == other_mode else None
    return own
