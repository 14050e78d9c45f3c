"""A real street's files, as an engineer would write them: a table of homes and no network model."""

from pathlib import Path

import feederflex

HOMES = {"Müller": "a,5,10,5", "Farm": "abc,12,,", "School": "b,,,"}
SCENARIO = """\
mode = "distributed"
time.timezone = "Europe/Berlin"
feeder.source = "homes.csv"
coordinator.model = "none"
pv.homes = "feeder"
battery = { homes = "feeder", three_phase = false }
"""


def deploy_pilot(folder, homes=HOMES, more="", supply="transformer_kva\n160\n", **options):
    """Returns what `deploy` does, with each home's folder under `places`."""
    rows = "".join(f"{name},{row}\n" for name, row in homes.items())
    table = f"name,phase,pv_kw,battery_kwh,battery_kw\n{rows}"
    (folder / "homes.csv").write_text(table, encoding="utf-8")
    (folder / "supply.csv").write_text(supply)
    (folder / "pilot.toml").write_text(SCENARIO + more, encoding="utf-8")
    options = {"real": True, "force": True} | options
    made = feederflex.deploy(folder / "pilot.toml", folder / "street", **options)
    return made | {"places": {name: Path(file).parent for name, file in made["homes"].items()}}
