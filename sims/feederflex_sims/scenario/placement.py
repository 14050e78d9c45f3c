"""Which homes have PV and batteries, and what the feeder or a table says of their sizes."""

import math
import zlib
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np

from feederflex_inputs.networks.feeder_model import MAX_HOUSEHOLDS
from feederflex_inputs.networks.home_data import BatteryData, HomeData, PvData, blended
from feederflex_inputs.networks.pandapower.net import NotNegative, PowerFactor, Share
from feederflex_inputs.rows import PhaseLetters, Row, read_rows
from feederflex_physics.converter import power_factor_of
from feederflex_physics.network import PHASES
from feederflex_protocols.files.validation import Faults
from feederflex_sims.scenario.fields import select_homes
from feederflex_sims.scenario.schema import ParticipantsTable

# One home's own keys, by the name of the scenario table that they belong to.
Keys = dict[str, dict[str, Any]]


class _Listed(Row):
    name: str
    pv_kw: NotNegative = 0
    inverter_kva: NotNegative = 0
    battery_kwh: NotNegative = 0
    battery_kw: NotNegative = 0
    pv_phase: PhaseLetters = ""
    pv_power_factor: PowerFactor | None = None
    battery_phase: PhaseLetters = ""
    battery_soc_min: Share | None = None
    annual_kwh: NotNegative | None = None
    load_column: str = ""
    pv_column: str = ""


def read_home_list(path: Path, homes: Mapping[str, HomeData], notes: list[str]) -> dict[str, Keys]:
    """Each row as the `[homes.NAME]` tables that would say the same."""
    names = {name.casefold(): name for name in homes}
    faults, listed = Faults(str(path)), dict[str, Keys]()
    for row in read_rows(path, _Listed, MAX_HOUSEHOLDS, notes):
        name = row.name if row.name in homes else names.get(row.name.casefold())
        if name is None or name in listed:
            faults.add(row.name, "listed twice" if name else "the feeder has no home of this name")
            continue
        keys = {
            "load": _stated(columns=[row.load_column] if row.load_column else None),
            "pv": _stated(
                peak_kw=row.pv_kw or None,
                inverter_kva=row.inverter_kva or None,
                columns=[row.pv_column] if row.pv_column else None,
                phases=row.pv_phase or None,
                power_factor=row.pv_power_factor,
            ),
            "battery": _stated(
                capacity_kwh=row.battery_kwh or None,
                power_kw=row.battery_kw or None,
                phases=row.battery_phase or None,
                soc_min=row.battery_soc_min,
            ),
        }
        keys["load"] |= _stated(annual_kwh=row.annual_kwh)
        if row.pv_kw:
            keys["pv"].setdefault("inverter_kva", None)  # The shared rating is for another size.
        listed[name] = {key: table for key, table in keys.items() if table}
    faults.raise_any()
    return listed


def feeder_equipment(data: HomeData) -> Keys:
    """Several arrays count as one, and so do several batteries."""
    keys: Keys = {"pv": _arrays(data.pv)} if data.pv else {}
    return keys | ({"battery": _batteries(data.batteries)} if data.batteries else {})


def _arrays(arrays: Sequence[PvData]) -> dict[str, Any]:
    peaks_kw = [each.peak_kw for each in arrays]
    peak_kw, ratings_kva = sum(peaks_kw), [each.inverter_kva for each in arrays]
    limits_kw = [each.peak_kw if each.limit_kw is None else each.limit_kw for each in arrays]
    kvar = sum(each.kvar_per_kw * each.peak_kw for each in arrays)
    shares = [each.shares for each in arrays if each.shares]
    weights = dict(zip(PHASES, blended(shares, peaks_kw), strict=True)) if shares else {}
    most_kvar = [each.kvar_max for each in arrays if each.kvar_max is not None]
    return {"peak_kw": peak_kw, "inverter_kva": _total(ratings_kva)} | _stated(
        phases={phase: weight for phase, weight in weights.items() if weight} or None,
        power_factor=power_factor_of(kvar / peak_kw) if kvar else None,
        kvar=sum(each.fixed_kvar for each in arrays) or None,
        kvar_max=sum(most_kvar) if len(most_kvar) == len(arrays) else None,
        output_limit=sum(limits_kw) / peak_kw if sum(limits_kw) < peak_kw else None,
    )


def _batteries(batteries: Sequence[BatteryData]) -> dict[str, Any]:
    weights = [each.capacity_kwh or 1.0 for each in batteries]

    def mean(shares: list[float | None]) -> float | None:
        known = [share for share in shares if share is not None]
        return float(np.average(known, weights=weights)) if known == shares else None

    used = {PHASES[k] for each in batteries for k, share in enumerate(each.shares or ()) if share}
    kvar_per_kw = mean([each.kvar_per_kw for each in batteries])
    return _stated(
        capacity_kwh=_total([each.capacity_kwh for each in batteries]),
        power_kw=_total([each.power_kw for each in batteries]),
        soc=mean([each.soc for each in batteries]),
        soc_min=mean([each.soc_min for each in batteries]),
        efficiency=mean([each.efficiency for each in batteries]),
        phases="".join(sorted(used)) or None,
        power_factor=power_factor_of(kvar_per_kw) if kvar_per_kw else None,
    )


def topped_up(
    equipped: Set[str], share: float, homes: Mapping[str, HomeData], seed: int, first: Set[str]
) -> set[str]:
    """`equipped`, and more homes at random until `share` of those with a load are among them.

    The homes in `first` are drawn before the others. A larger share keeps those of a smaller one.
    """
    names = [name for name, data in homes.items() if data.has_load]
    drawn = [names[position] for position in np.random.default_rng(seed).permutation(len(names))]
    free = sorted((name for name in drawn if name not in equipped), key=lambda n: n not in first)
    wanted = math.floor(share * len(names) + 0.5) - (len(names) - len(free))
    return {*equipped, *free[: max(0, wanted)]}


def drawn_share(names: Sequence[str], share: float, seed: int, purpose: str) -> list[str]:
    """That share of `names` at random. The draws for two purposes have nothing in common."""
    return shuffled(names, seed, purpose)[: math.floor(share * len(names) + 0.5)]


def shuffled(names: Sequence[str], seed: int, purpose: str) -> list[str]:
    random = np.random.default_rng([seed, zlib.crc32(purpose.encode())])
    return [names[position] for position in random.permutation(len(names))]


def participants(table: ParticipantsTable, names: Sequence[str], seed: int) -> frozenset[str]:
    """Those that `homes` names, and more at random until they are `share` of all."""
    unnamed = "all" if table.share is None else "none"
    chosen = select_homes(unnamed if table.homes is None else table.homes, names)
    wanted = math.floor((table.share or 0) * len(names) + 0.5) - len(chosen)
    free = [name for name in shuffled(names, seed, "participants") if name not in chosen]
    return frozenset({*chosen, *free[: max(0, wanted)]})


def _total(values: list[float | None]) -> float | None:
    return sum(filter(None, values)) if all(values) else None


def _stated(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
