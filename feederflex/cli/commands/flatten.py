"""`feederflex flatten`"""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from feederflex.api.flatten import flatten
from feederflex.cli.display import print_json, print_table, progress_bar
from feederflex.cli.options import Force, Json
from feederflex.cli.reading import print_notes, with_reading_flags

_MOST_ROWS = 96


def _on_feeder(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="On a feeder")


@with_reading_flags
def command(
    file: Annotated[Path, Argument(help="Table of time and load.")],
    capacity_kwh: Annotated[float, Option(help="The battery's capacity.")],
    power_kw: Annotated[float | None, Option(help="Its rating. By default, no limit.")] = None,
    efficiency: Annotated[float, Option(help="One way, converter and cells.")] = 0.95,
    soc: Annotated[
        float | None, Option(help="State of charge at the start, else --soc-min.")
    ] = None,
    soc_min: Annotated[float, Option(help="Lowest state of charge, 0 to 1.")] = 0.0,
    soc_max: Annotated[float, Option(help="Highest state of charge.")] = 1.0,
    target_kw: Annotated[float | None, Option(help="The level to hold. By default, free.")] = None,
    priority: Annotated[
        str, Option(metavar="band|target", help="Which to make least first.")
    ] = "band",
    feeder: Annotated[str | None, _on_feeder("A file or a name, such as radial-18.")] = None,
    transformer: Annotated[str | None, _on_feeder("One feeder of several.", "NAME")] = None,
    bus: Annotated[
        str | None, _on_feeder("The battery's place: a load or its bus.", "NAME")
    ] = None,
    voltage_min_pu: Annotated[float | None, _on_feeder("0.9, or 0.95 above 1 kV.")] = None,
    voltage_max_pu: Annotated[float | None, _on_feeder("1.1, or 1.05 above 1 kV.")] = None,
    voltage_support: Annotated[
        bool, _on_feeder("Correct voltages that the load takes outside the limits.")
    ] = True,
    power_factor: Annotated[float | None, _on_feeder("By default, the feeder's own kvar.")] = None,
    studies: Annotated[
        bool, Option("--studies", help="Add the band against capacity, target and place.")
    ] = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write a page of plots here.")] = None,
    force: Force = False,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Find how flat one battery can make a load."""
    with progress_bar("Places") if studies and feeder else nullcontext() as progress:
        result = flatten(
            file,
            capacity_kwh=capacity_kwh,
            power_kw=power_kw,
            efficiency=efficiency,
            soc=soc,
            soc_min=soc_min,
            soc_max=soc_max,
            target_kw=target_kw,
            priority=priority,
            feeder=feeder,
            transformer=transformer,
            bus=bus,
            voltage_min_pu=voltage_min_pu,
            voltage_max_pu=voltage_max_pu,
            voltage_support=voltage_support,
            power_factor=power_factor,
            studies=studies,
            out=out,
            force=force,
            progress=progress,
            **reading,
        )
    print_notes(result["notes"])
    if as_json:
        print_json(result)
        return
    if studies:
        _print_studies(result)
    elif len(result["time"]) <= _MOST_ROWS:
        _print_schedule(result)
    _print_outcome(result)


def _print_schedule(result: Mapping[str, Any]) -> None:
    columns = ["load_kw", "battery_kw", "grid_kw", "soc"]
    print_table(
        ["time", *columns],
        (
            [time[:16].replace("T", " "), *(f"{result[name][row]:z.2f}" for name in columns)]
            for row, time in enumerate(result["time"])
        ),
    )
    print()


def _print_studies(result: Mapping[str, Any]) -> None:
    columns = ["capacity_kwh", "band_kw", "target_kw"]
    print_table(columns, ([f"{row[n]:z.1f}" for n in columns] for row in result["by_capacity"]))
    print()
    if "by_bus" in result:
        styles = {"bus": "", "band_kw": ".1f", "target_kw": "z.1f", "voltage_min_pu": ".4f"}
        styles |= {"voltage_max_pu": ".4f", "steps_outside_limits": "d"}
        rows = ([format(row[name], styles[name]) for name in styles] for row in result["by_bus"])
        print_table(list(styles), rows)
        print()


def _print_outcome(result: Mapping[str, Any]) -> None:
    critical_kwh = result["critical_capacity_kwh"]
    print(f"Target: {result['target_kw']:z.2f} kW\nBand: ±{result['band_kw']:.2f} kW")
    print(f"Critical capacity: {'none' if critical_kwh is None else f'{critical_kwh:.1f} kWh'}")
    if "voltage_min_pu" in result:
        print(
            f"Voltage: {min(result['voltage_min_pu']):.4f} to {max(result['voltage_max_pu']):.4f}"
            f" pu, outside the limits in {result['steps_outside_limits']}"
            f" of {len(result['time'])} steps"
        )
    if "report" in result:
        print(f"Report: {result['report']}")
