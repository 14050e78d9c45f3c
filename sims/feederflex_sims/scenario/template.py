"""A commented scenario for a user's own feeder."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from feederflex_inputs.networks.feeders import BUNDLED_FEEDERS, is_named_feeder, read_feeder
from feederflex_inputs.networks.joining import houses, joined
from feederflex_physics.settings import Settings
from feederflex_protocols.files.validation import checked_options
from feederflex_sims.scenario.checking import check_scenario
from feederflex_sims.scenario.fields import Fraction
from feederflex_sims.scenario.load_sizes import is_residential
from feederflex_sims.scenario.notes import announce
from feederflex_sims.scenario.reading import Document, parse_tables, write_scenario

# Enough of both for the modes to differ, where nothing says what the homes have.
_PV_SHARE, _BATTERY_SHARE = 0.5, 0.25
_TEXT = """\
# A day in June on your own feeder, which has {count} homes. Run it with `feederflex compare FILE`.
# Any key can be changed for one run with `--set key=value`. Paths start from this file's folder.

format = 1
mode = "distributed"            # `feederflex trial --help` lists the modes
{seed}# which homes the shares below pick

[time]
start = 2016-06-10              # with your own data, a day that it covers
days = 1
step_s = 60
timezone = "Europe/Berlin"      # for this file, and for data that names no zone

[feeder]
source = {source}
{transformer}{homes_table}
{join_loads}# loads that are one house: by "name", "bus" or "none"
# source_pu = 1.03              # replaces the voltage of the upstream grid
voltage_min_pu = 0.9
voltage_max_pu = 1.1

# [tap_changer]                 # an on-load tap changer at the transformer, in every mode
# step_pu = 0.025

[load]
{load}# "bundled", "feeder" for its own shapes, or a file
# unit = "kW"                   # if the file states none; `feederflex inspect FILE` tries it
# columns = ["a", "b"]          # a home takes the column of its name, or else one in turn
# first_day = 2024-06-10        # the file's day to begin with, if not time.start
# annual_kwh = 3500             # of every bundled profile, whatever size the feeder gives it

[pv]
homes = "feeder"                # those with PV in the feeder's file; or "all", "1-5, 8", names
{pv_share}# more are picked until this share of homes has PV
{pv}# "bundled", "feeder", or a file of power or irradiance
peak_kw = 5                     # where neither the feeder nor a table of homes says

[battery]
homes = "feeder"
{battery_share}# homes with PV are picked first
capacity_kwh = 9
power_kw = 4.5

[tariff]                        # per kWh, in any one currency
buy_price = 0.25
sell_price = 0.05
# buy.source = "prices.csv"     # prices that change; likewise sell.source

[agent]
forecast = "persistence"        # "hourly-mean" and "perfect" read the future

[coordinator]
curtailment = false             # true allows fair PV curtailment as the last resort

# One home can differ in any key of load, pv, battery or agent:
#
# [homes.{home}.battery]
# capacity_kwh = 13.5
"""


class _Options(Settings):
    pv_share: Fraction | None
    battery_share: Fraction | None
    seed: Annotated[int, Field(ge=0, lt=2**63)]


def write_for_feeder(
    path: Path,
    feeder: str,
    transformer: str | None,
    homes_table: Path | None,
    force: bool,
    **given: Any,
) -> dict[str, Any]:
    """Nothing is written unless the scenario is sound. Returns what it holds."""
    options, folder = checked_options(_Options, given), path.parent
    model = read_feeder(feeder, transformer)
    found = {} if homes_table else houses(model, "name")  # A table names the file's own loads.
    homes = joined(model, found).homes()
    data = homes.values()
    equipped = homes_table or any(each.pv or each.batteries for each in data)
    own_load = any(each.load_kw_shape for each in data) or not (
        feeder in BUNDLED_FEEDERS or is_residential(homes)
    )
    shaped_pv = any(pv.power_kw for each in data for pv in each.pv)

    def share(wanted: float | None, default: float) -> str:
        return _line("share", (0.0 if equipped else default) if wanted is None else wanted)

    text = _TEXT.format(
        count=len(homes),
        seed=_line("seed", options.seed),
        source=_toml(feeder if is_named_feeder(feeder) else _from(folder, Path(feeder))),
        transformer=f"transformer = {_toml(transformer)}\n" if transformer else "",
        homes_table=f"homes_table = {_toml(_from(folder, homes_table))}"
        if homes_table
        else '# homes_table = "homes.csv"     # name, pv_kw, battery_kwh, battery_kw',
        join_loads=_line("join_loads" if found else "# join_loads", "name"),
        load=_line("source", "feeder" if own_load else "bundled"),
        pv=_line("source", "feeder" if shaped_pv else "bundled"),
        pv_share=share(options.pv_share, _PV_SHARE),
        battery_share=share(options.battery_share, _BATTERY_SHARE),
        home=_toml(next(iter(homes))),
    )
    checked = check_scenario(Document(path.stem, str(path), folder, parse_tables(text, str(path))))
    write_scenario(path, text, force)
    announce(checked.warnings)
    return {
        "homes": len(homes),
        "pv_homes": sum(home.pv is not None for home in checked.homes),
        "battery_homes": sum(home.battery is not None for home in checked.homes),
        "warnings": list(checked.warnings),
    }


def _from(folder: Path, path: Path) -> str:
    """Relative where the two are near, so that they can be moved together."""
    path, folder = path.absolute(), folder.resolve()
    if path.anchor == folder.anchor:
        relative = Path(os.path.relpath(path.resolve(), folder))
        if relative.parts.count("..") <= 2:
            return f"./{relative}" if is_named_feeder(str(relative)) else relative.as_posix()
    return path.as_posix()


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: object) -> str:
    """Padded to the column of the comments."""
    return f"{key} = {_toml(value)} ".ljust(32)
