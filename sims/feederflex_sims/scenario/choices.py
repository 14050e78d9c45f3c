"""The scenario's tables as they apply to each home."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError

from feederflex_inputs.networks.feeders import BUNDLED_FEEDERS
from feederflex_inputs.networks.home_data import HomeData, even_on
from feederflex_inputs.phrases import listed
from feederflex_physics.circuit import Connection
from feederflex_physics.network import PHASES
from feederflex_physics.settings import Settings
from feederflex_protocols.files.validation import Faults
from feederflex_sims.scenario.fields import phase_weights, select_homes
from feederflex_sims.scenario.load_sizes import sized_loads
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.placement import Keys, feeder_equipment, topped_up
from feederflex_sims.scenario.schema import (
    AgentTable,
    BatteryTable,
    FeederTable,
    LoadTable,
    PvTable,
)

T = TypeVar("T", bound=Settings)
_EQUIPMENT = {"pv": "PV", "battery": "batteries"}
_RATINGS = {
    "pv": ("phases", "power_factor", "peak_kw", "inverter_kva", "kvar", "kvar_max", "output_limit"),
    "battery": ("phases", "power_factor", "power_kw"),
}


@dataclass(frozen=True)
class HomeChoices:
    """`None` is equipment that the home lacks. `weights` are each device's on a, b and c.

    `unchanged` names the devices that are connected and rated as in the feeder's file.
    """

    load: LoadTable
    pv: PvTable | None
    battery: BatteryTable | None
    agent: AgentTable
    weights: dict[str, Sequence[float]]
    unchanged: tuple[str, ...]

    @property
    def phases(self) -> tuple[int, ...]:
        """Those of its ports."""
        return tuple(k for k in range(3) if any(each[k] for each in self.weights.values()))


def table_in(tables: Mapping[str, Any], key: str) -> dict[str, Any]:
    table = tables.get(key)
    return table if isinstance(table, dict) else {}


def home_choices(
    tables: dict[str, Any],
    places: Sequence[Connection],
    homes: Mapping[str, HomeData],
    home_list: Mapping[str, Keys],
    faults: Faults,
    notes: Notes,
) -> list[HomeChoices]:
    """Homes whose keys are at fault are left out."""
    own = _own_keys(tables, homes, home_list, faults)
    _add_sizes(own, tables, homes, notes)
    equipped = _equipped(tables, homes, own, faults, notes)

    def merged(kind: type[T], key: str, name: str) -> T | None:
        if key in equipped and name not in equipped[key]:
            return None
        try:
            return kind.model_validate(table_in(tables, key) | own[name].get(key, {}))
        except ValidationError as error:
            # Faults of the shared table are reported once, under its own name.
            if _is_valid(kind, table_in(tables, key)):
                faults.add_validation(error, f"homes.{name}.{key}", joint=".")
            return None

    choices = []
    for place in places:
        name = place.household
        load, agent = merged(LoadTable, "load", name), merged(AgentTable, "agent", name)
        pv, battery = merged(PvTable, "pv", name), merged(BatteryTable, "battery", name)
        battery = battery and _within_reach(battery, place, notes)
        if load and agent:
            weights = _weights(place, homes[name], pv, battery)
            unchanged = _unchanged(homes[name], pv, battery)
            choices.append((place, HomeChoices(load, pv, battery, agent, weights, unchanged)))
    _refuse_unreached(choices, faults)
    return [home for _, home in choices]


def _within_reach(battery: BatteryTable, place: Connection, notes: Notes) -> BatteryTable:
    """Where the scenario leaves it open, a battery is three-phase only if the home can be."""
    is_open = not (battery.phases or "three_phase" in battery.model_fields_set)
    if is_open and not place.has_three_phases:
        text = "battery: on the load's phase where three do not reach the home"
        notes.add(text, place.household)
        return battery.model_copy(update={"three_phase": False})
    return battery


def _refuse_unreached(choices: Sequence[tuple[Connection, HomeChoices]], faults: Faults) -> None:
    unreached: dict[str, list[str]] = {}
    for place, home in choices:
        for device, table in (("pv", home.pv), ("battery", home.battery)):
            used = {k for k, weight in enumerate(home.weights.get(device, ())) if weight}
            if table and used.difference(place.available_phases):
                key = "phases" if table.phases else "three_phase"
                unreached.setdefault(f"{device}.{key}", []).append(place.household)
    if short := unreached.pop("battery.three_phase", None):
        faults.add(
            "battery.three_phase",
            f"not all three phases reach {listed(short)}; without this key, a battery is"
            " three-phase only where they do",
        )
    for key, names in unreached.items():
        faults.add(key, f"not all of these phases reach {listed(names)}")


def _weights(
    place: Connection, data: HomeData, pv: PvTable | None, battery: BatteryTable | None
) -> dict[str, Sequence[float]]:
    """A device with no phases of its own is even over the load's, but for a three-phase battery."""
    beside_load = even_on(place.phases)
    weights: dict[str, Sequence[float]] = {"load": data.load_shares or beside_load}
    if pv:
        weights["pv"] = phase_weights(pv.phases) if pv.phases else beside_load
    if battery:
        phases = battery.phases or (PHASES if battery.three_phase else None)
        weights["battery"] = phase_weights(phases) if phases else beside_load
    return weights


def _unchanged(data: HomeData, pv: PvTable | None, battery: BatteryTable | None) -> tuple[str, ...]:
    filed, found = feeder_equipment(data), ["load"] * data.has_load
    if pv and (pv.names_a_file or pv.scale > 1):  # It may then give more than the file's can.
        pv = None
    for device, table in (("pv", pv), ("battery", battery)):
        if table and (keys := filed.get(device)) and "phases" in keys:
            defaults = type(table).model_fields
            if all(getattr(table, k) == keys.get(k, defaults[k].default) for k in _RATINGS[device]):
                found.append(device)
    return tuple(found)


def _own_keys(
    tables: dict[str, Any],
    homes: Mapping[str, HomeData],
    home_list: Mapping[str, Keys],
    faults: Faults,
) -> dict[str, Keys]:
    """From the feeder's file, then the table of homes, then `[homes.NAME]`: the last holds."""
    written = table_in(tables, "homes")
    for name in written:
        if name not in homes:
            faults.add(f"homes.{name}", "the feeder has no home of this name")
    from_feeder = {key for key in _EQUIPMENT if table_in(tables, key).get("homes") == "feeder"}
    own: dict[str, Keys] = {}
    for name, data in homes.items():
        own[name] = {k: keys for k, keys in feeder_equipment(data).items() if k in from_feeder}
        for layer in (home_list.get(name, {}), table_in(written, name)):
            for key in layer:
                later = table_in(layer, key)
                unset = {"phases": None} if key == "battery" and "three_phase" in later else {}
                own[name][key] = own[name].get(key, {}) | unset | later
                for shared in table_in(layer, key).keys() & {"homes", "share"}:
                    faults.add(f"homes.{name}.{key}.{shared}", "unknown key")
    return own


def _add_sizes(
    own: Mapping[str, Keys], tables: dict[str, Any], homes: Mapping[str, HomeData], notes: Notes
) -> None:
    """The loads of a bundled feeder are those of one minute, and say nothing of its homes."""
    if table_in(tables, "feeder").get("source", FeederTable().source) not in BUNDLED_FEEDERS:
        stated = {name: table_in(tables, "load") | own[name].get("load", {}) for name in homes}
        for name, keys in sized_loads(homes, stated, notes).items():
            own[name]["load"] = own[name].get("load", {}) | keys


def _equipped(
    tables: dict[str, Any],
    homes: Mapping[str, HomeData],
    own: Mapping[str, Keys],
    faults: Faults,
    notes: Notes,
) -> dict[str, set[str]]:
    """A home's own keys for PV or a battery also give it one."""
    seed = tables.get("seed", 0)
    equipped: dict[str, set[str]] = {}
    for key, noun in _EQUIPMENT.items():
        table = table_in(tables, key)
        selection, share = table.get("homes", "none"), table.get("share", 0)
        chosen = {name for name in homes if key in own[name]}
        try:
            chosen |= select_homes("none" if selection == "feeder" else selection, list(homes))
        except ValueError as error:
            faults.add(f"{key}.homes", str(error))
        stated = [name for name, data in homes.items() if key in feeder_equipment(data)]
        if key == "pv" and selection == "feeder":
            for name in (name for name in stated if _arrays_differ(homes[name])):
                notes.add("pv: a home's arrays count as one, in fixed parts by phase", name)
        if stated and "homes" not in table:
            notes.add(f'{key}: the feeder\'s own {noun} count only with {key}.homes = "feeder"')
        if isinstance(share, int | float) and 0 < share <= 1 and type(seed) is int and seed >= 0:
            more = topped_up(chosen, share, homes, seed, equipped.get("pv", set()))
            if more == chosen:
                notes.add(f"{key}.share adds no home: {len(chosen)} of {len(homes)} have {noun}")
            chosen = more
        equipped[key] = chosen
    return equipped


def _arrays_differ(data: HomeData) -> bool:
    """On different phases, and with another shape, power factor or limit."""
    kinds = {
        (id(pv.power_kw and pv.power_kw.factors), pv.kvar_per_kw, pv.fixed_kvar, pv.limit_kw)
        for pv in data.pv
    }
    return len(kinds) > 1 and len({pv.shares for pv in data.pv}) > 1


def _is_valid(kind: type[Settings], table: dict[str, Any]) -> bool:
    try:
        kind.model_validate(table)
    except ValidationError:
        return False
    return True
