"""`feederflex powerflow`"""

from typing import Any

import feederflex
from feederflex.cli import options
from feederflex.cli.display import print_json, print_table, print_warnings
from feederflex.cli.flags import Flag, argument, flags_of


@flags_of(
    feederflex.powerflow,
    feeder=argument(str, "FEEDER", options.FEEDER_HELP),
    load_kw=Flag(float, "KW", "Drawn by every home. A negative value is export."),
    load_kvar=Flag(float, "KVAR", "Absorbed by every home."),
    transformer=Flag(
        str,
        "NAME",
        "The transformer whose feeder to take, or `all` for every low-voltage customer.",
    ),
    base_v=Flag(float, "VOLTS", "The voltage of 1 pu. By default, the feeder's own."),
    as_json=options.JSON,
)
def command(as_json: bool, **given: Any) -> None:
    """Solve a feeder with the same load at every home."""
    result = feederflex.powerflow(**given)
    print_warnings(result["warnings"])
    if as_json:
        print_json(result)
        return
    print_table(
        ["household", "phase", "V", "pu"],
        (
            [name, phase, f"{volts:.2f}", f"{pu:.4f}"]
            for name, home in result["households"].items()
            for phase, volts, pu in zip(
                home["phases"], home["voltage_v"], home["voltage_pu"], strict=True
            )
        ),
    )
    unbalance, upstream_kw = result["unbalance_max_percent"], result["upstream_loss_kw"]
    print(
        f"\nImport {result['import_kw']:z.2f} kW, losses {result['loss_kw']:z.3f} kW,"
        f" highest loading {result['loading_max_percent']:.1f} %,",
        "unbalance does not apply" if unbalance is None else f"highest unbalance {unbalance:.2f} %",
    )
    if round(upstream_kw, 3):
        print(f"Upstream of the feeder, a further {upstream_kw:.3f} kW is lost")
