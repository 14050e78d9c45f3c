"""Turns a scenario's fault tables into times and names, for every launcher alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from feederflex_protocols.files.validation import Faults
from feederflex_protocols.links.impairment import LinkFaults, Outage
from feederflex_protocols.messages import HEAD_METER
from feederflex_sims.fault_injection.faulty import ControlFaults, HomeFaults
from feederflex_sims.scenario.fault_tables import Crash, LinkTable, MeterFailure, Partition
from feederflex_sims.scenario.fields import select_homes
from feederflex_sims.scenario.setup import BaseSetup, Setup


@dataclass(frozen=True)
class FaultPlan:
    """Whatever has no fault is left out, and runs exactly as it would without any."""

    control: ControlFaults | None
    homes: Mapping[str, HomeFaults]


def plan_faults(setup: BaseSetup) -> FaultPlan:
    scenario, problems = setup.scenario, Faults(setup.name)
    link, meter = scenario.link, scenario.meter
    partitions = _outages(setup, link.partitions, "link.partitions", problems)
    crashes = _outages(setup, scenario.crashes, "crashes", problems)
    failures = _outages(setup, meter.failures, "meter.failures", problems)
    problems.raise_any()

    homes = {}
    for name in _names(setup):
        own_failures = tuple(
            (table.kind, Outage(each.start_s, each.end_s))
            for table, each in zip(meter.failures, failures, strict=True)
            if name in each.households
        )
        own_crashes = tuple(Outage(c.start_s, c.end_s) for c in crashes if name in c.households)
        injected = meter.noise_pu, meter.noise_kw, own_failures, own_crashes
        if any(injected):
            homes[name] = HomeFaults(f"{scenario.seed} meter {name}", *injected)

    lossy = LinkFaults(
        scenario.seed, link.loss, link.delay_s, link.jitter_s, link.duplication, partitions
    )
    control = ControlFaults(
        lossy if link.model_dump() != LinkTable().model_dump() else None,
        tuple(c for table, c in zip(scenario.crashes, crashes, strict=True) if table.coordinator),
    )
    return FaultPlan(control if control.link or control.crashes else None, homes)


def _names(setup: BaseSetup) -> tuple[str, ...]:
    """A fault may name the head meter as it does a home, and `all` includes it."""
    head = isinstance(setup, Setup) and setup.feeder.settings.head_meter
    return (*setup.feeder.network.households, *[HEAD_METER] * head)


def _outages(
    setup: BaseSetup, tables: Sequence[Partition | Crash | MeterFailure], key: str, problems: Faults
) -> tuple[Outage, ...]:
    """Each is widened to whole steps, so that even a short one has an effect."""
    outages, step_s = [], setup.feeder.step_s
    for position, table in enumerate(tables):
        try:
            names = select_homes(table.homes, _names(setup))
        except ValueError as error:
            problems.add(f"{key}[{position}].homes", str(error))
            continue
        first = math.floor(table.after_s / step_s)
        last = math.ceil((table.after_s + table.for_s) / step_s) if table.for_s else math.inf
        span_s = setup.start_s + first * step_s, setup.start_s + last * step_s
        outages.append(Outage(*span_s, tuple(sorted(names))))
    return tuple(outages)
