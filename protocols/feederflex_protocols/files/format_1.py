"""Reads on from format 1 of the data files, whose records named classes and modules.

The names here are those of feederflex 0.1.0, and must not follow a later move or renaming.
"""

from typing import Any

from feederflex_protocols.modes import Mode

_KINDS = {
    "AgentSpec": "home",
    "CoordinatorSpec": "feeder",
    "Street": "street",
    "PlantSpec": "scenario",
}
_POLICIES, _STRATEGIES = "feederflex_agents.policies.", "feederflex_coordinator.strategies."
_MODES = {
    "none": ("base:Policy", None),
    "rule": ("rule:SelfConsumption", "meters:MeterScheme"),
    "local": ("planned:DayAhead", "meters:MeterScheme"),
    "local-limit": ("planned:DayAheadWithLimit", "meters:MeterScheme"),
    "distributed": ("planned:DayAheadWithLimit", "distributed:Distributed"),
    "central": ("follower:Follower", "central:Central"),
    "flatten": ("follower:Follower", "flatten:Flatten"),
    "microgrid": ("converter:Forecasting", "microgrid:Microgrid"),
    "volt-var": ("volt_var:VoltVar", None),
    "envelope": ("enveloped:InsideEnvelope", "envelope:OperatingEnvelopes"),
    "negotiated": ("negotiator:Negotiator", "negotiated:Negotiated"),
}
# Each mode's policy and strategy.
FIRST_CLASSES = {name: (_POLICIES + p, s and _STRATEGIES + s) for name, (p, s) in _MODES.items()}
_OF_A_HOME = {classes: name for name, classes in FIRST_CLASSES.items()}
# Modes that share a strategy are all the same to a coordinator.
_OF_A_FEEDER = {strategy: name for (_, strategy), name in _OF_A_HOME.items() if strategy}


def migrated(raw: dict[str, Any]) -> tuple[dict[str, Any], Mode | None]:
    """The record as format 2 has it. A user's mode had no name, so its classes come beside it."""
    kind, own = _KINDS[raw["@record"]], None
    record = {"kind": kind, **_untagged(raw)}
    if kind == "home":
        installation = record["household"]["installation"]
        installation["unsupported"] = installation.pop("lacks")
        del record["faults"]
        classes = record["mode"]["policy"], record["mode"]["strategy"]
        record["mode"], own = _OF_A_HOME.get(classes, ""), Mode(*classes)
    elif kind == "feeder":
        strategy = record.pop("strategy")
        record["mode"], own = _OF_A_FEEDER.get(strategy, ""), Mode("", strategy)
    elif kind == "scenario":
        record["bundle"] = record.pop("parcel")
    return record, None if record.get("mode") else own


def _untagged(raw: Any) -> Any:
    if isinstance(raw, dict):
        return {key: _untagged(each) for key, each in raw.items() if key != "@record"}
    return tuple(map(_untagged, raw)) if isinstance(raw, tuple) else raw
