"""The scenario again, with the batteries that a study chose and no others."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from feederflex_sims.results.contents import SIZED_HEADING
from feederflex_sims.scenario.placement import read_home_list
from feederflex_sims.scenario.setup import Setup
from feederflex_studies.sizing.inputs import converter_kw

_HEADING = f"{SIZED_HEADING} Run them with `feederflex trial FILE`.\n"


def sized_scenario(setup: Setup, capacity_kwh: Mapping[str, float], c_rate: float) -> str:
    """As TOML, controlled for the feeder's net bill."""
    tables = _with_full_paths(setup, setup.scenario.model_dump(mode="json", exclude_unset=True))
    homes, ratings_kw = tables.setdefault("homes", {}), converter_kw(setup)
    # A row with a battery would give its home one, so the rows take the place of the file.
    listed = _listed_keys(setup)
    tables.get("feeder", {}).pop("homes_table", None)
    for name in setup.feeder.network.households:
        row, written = listed.get(name, {}), homes.pop(name, {})
        own = {key: row.get(key, {}) | written.get(key, {}) for key in row | written}
        battery = own.pop("battery", {})
        if kwh := capacity_kwh.get(name):
            power_kw = min(ratings_kw[name], c_rate * kwh)
            own["battery"] = battery | {"capacity_kwh": kwh, "power_kw": power_kw}
        if own:
            homes[name] = own
    tables["mode"] = "central"
    if not setup.feeder.has_model:  # which that mode needs
        tables["coordinator"]["model"] = "exact"
    tables["battery"]["homes"] = "none"
    tables["battery"].pop("share", None)
    tables["agent"] = tables.get("agent", {}) | {"battery_export": True, "wear_cost": 0.0}
    tables.setdefault("options", {}).setdefault("central", {})["objective"] = "net-energy"
    return _HEADING + tomlkit.dumps(tables)


def _listed_keys(setup: Setup) -> dict[str, dict[str, Any]]:
    """Each home's keys from `feeder.homes_table`."""
    if not (source := setup.scenario.feeder.homes_table):
        return {}
    listed = read_home_list(setup.files[source], setup.model.homes(), [])
    for home in setup.homes:
        pv = listed.get(home.household.name, {}).get("pv", {})
        if "inverter_kva" in pv and (inverter := home.household.installation.inverter):
            pv["inverter_kva"] = inverter.rating_kva  # TOML cannot say "not the shared one"
    return listed


def _with_full_paths(setup: Setup, value: Any) -> Any:
    """The new file is in another folder than the one that its paths start from."""
    if isinstance(value, dict):
        return {k: _with_full_paths(setup, each) for k, each in value.items() if each is not None}
    if isinstance(value, list):
        return [_with_full_paths(setup, each) for each in value]
    is_path = isinstance(value, str) and value in setup.files
    return str(setup.files[value].resolve()) if is_path else value
