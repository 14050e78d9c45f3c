"""The scenario's tables as they apply to each home."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError

from feederflex_inputs.networks.home_data import HomeData
from feederflex_inputs.phrases import listed
from feederflex_physics.circuit import Connection
from feederflex_physics.network import PHASES
from feederflex_physics.settings import Settings
from feederflex_protocols.files.validation import Faults
from feederflex_sims.scenario.fields import select_homes
from feederflex_sims.scenario.notes import Notes
from feederflex_sims.scenario.placement import Keys, feeder_equipment, topped_up
from feederflex_sims.scenario.schema import AgentTable, BatteryTable, LoadTable, PvTable

T = TypeVar("T", bound=Settings)
_EQUIPMENT = {"pv": "PV", "battery": "batteries"}


@dataclass(frozen=True)
class HomeChoices:
    """`None` is equipment that the home lacks."""

    load: LoadTable
    pv: PvTable | None
    battery: BatteryTable | None
    agent: AgentTable

    def phases_at(self, place: Connection) -> tuple[int, ...]:
        """Those of its ports."""
        return (0, 1, 2) if self.battery and self.battery.three_phase else place.phases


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

    choices, short = [], []
    for place in places:
        name = place.household
        load, agent = merged(LoadTable, "load", name), merged(AgentTable, "agent", name)
        pv, battery = merged(PvTable, "pv", name), merged(BatteryTable, "battery", name)
        if battery and battery.three_phase and len(place.available_phases) < len(PHASES):
            if "three_phase" in battery.model_fields_set:
                short.append(name)
            else:
                notes.add("battery: on the load's phase where three do not reach the home", name)
            battery = battery.model_copy(update={"three_phase": False})
        if load and agent:
            choices.append(HomeChoices(load, pv, battery, agent))
    if short:
        faults.add(
            "battery.three_phase",
            f"not all three phases reach {listed(short)}; without this key, a battery is"
            " three-phase only where they do",
        )
    return choices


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
                own[name][key] = own[name].get(key, {}) | table_in(layer, key)
                for shared in table_in(layer, key).keys() & {"homes", "share"}:
                    faults.add(f"homes.{name}.{key}.{shared}", "unknown key")
    return own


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
        if stated and "homes" not in table:
            notes.add(f'{key}: the feeder\'s own {noun} count only with {key}.homes = "feeder"')
        if isinstance(share, int | float) and 0 < share <= 1 and type(seed) is int and seed >= 0:
            more = topped_up(chosen, share, homes, seed, equipped.get("pv", set()))
            if more == chosen:
                notes.add(f"{key}.share adds no home: {len(chosen)} of {len(homes)} have {noun}")
            chosen = more
        equipped[key] = chosen
    return equipped


def _is_valid(kind: type[Settings], table: dict[str, Any]) -> bool:
    try:
        kind.model_validate(table)
    except ValidationError:
        return False
    return True
