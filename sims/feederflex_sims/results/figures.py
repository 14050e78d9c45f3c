"""The figures of a summary that tables show, with their labels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Figure(NamedTuple):
    key: str
    label: str
    style: str

    def text(self, summary: Mapping[str, Any]) -> str:
        return self.show(summary.get(self.key))

    def show(self, value: Any) -> str:
        return "-" if value is None else format(value, self.style)


HEADLINE = (
    Figure("voltage_max_pu", "Highest voltage (pu)", ".4f"),
    Figure("voltage_min_pu", "Lowest voltage (pu)", ".4f"),
    Figure("overvoltage_minutes", "Over-voltage (min)", ",.0f"),
    Figure("overvoltage_minutes_10min", "  on 10-minute means", ",.0f"),
    Figure("undervoltage_minutes", "Under-voltage (min)", ",.0f"),
    Figure("overload_minutes", "Overload (min)", ",.0f"),
    Figure("unbalance_max_percent", "Highest unbalance (%)", ".2f"),
    Figure("reactive_kvarh", "Reactive support (kvarh)", ",.1f"),
    Figure("curtailed_kwh", "Curtailed PV (kWh)", ",.1f"),
    Figure("network_loss_kwh", "Network losses (kWh)", ",.1f"),
    Figure("battery_loss_kwh", "Battery losses (kWh)", ",.1f"),
    Figure("bill_total", "Bills", "z,.2f"),
    Figure("total_cost", "Total cost", "z,.2f"),
    Figure("self_sufficiency", "Self-sufficiency", ".1%"),
    Figure("messages", "Messages", ",d"),
)
_OF_A_GRID = ("unbalance_max_percent", "reactive_kvarh", "bill_total", "total_cost")
OF_AN_ISLAND = (
    *(figure for figure in HEADLINE[:-2] if figure.key not in _OF_A_GRID),
    Figure("mean_loss_kw", "Mean of all losses (kW)", ",.3f"),
    Figure("shed_kwh", "Shed load (kWh)", ",.1f"),
    Figure("current_max_a", "Highest current (A)", ",.1f"),
    Figure("soc_min", "Lowest state of charge", ".2%"),
    Figure("soc_max", "Highest state of charge", ".2%"),
    Figure("limited_minutes", "A battery at its limit (min)", ",.0f"),
    Figure("dark_minutes", "Dark (min)", ",.0f"),
    Figure("fallback_minutes", "In fallback (min)", ",.0f"),
    HEADLINE[-1],
)
_OF_A_LOG = (
    Figure("minutes", "Length (min)", ",.0f"),
    Figure("coverage", "Homes' steps measured", ".1%"),
    Figure("voltage_max_pu", "Highest voltage seen (pu)", ".4f"),
    Figure("voltage_min_pu", "Lowest voltage seen (pu)", ".4f"),
    Figure("overvoltage_minutes", "Over-voltage seen (min)", ",.0f"),
    Figure("undervoltage_minutes", "Under-voltage seen (min)", ",.0f"),
    Figure("voltage_unknown_minutes", "Some voltage unknown (min)", ",.0f"),
    Figure("overload_minutes", "Overload found (min) ≈", ",.0f"),
    Figure("loading_unknown_minutes", "Some loading unknown (min)", ",.0f"),
    Figure("load_kwh", "Load (kWh)", ",.1f"),
    Figure("pv_kwh", "PV delivered (kWh)", ",.1f"),
    Figure("curtailed_kwh", "Curtailed PV (kWh) ≈", ",.1f"),
    Figure("network_loss_kwh", "Network losses (kWh) ≈", ",.1f"),
    Figure("bill_total", "Bills ≈", "z,.2f"),
)
BREACHES = {
    "overvoltage_minutes": "over-voltage",
    "undervoltage_minutes": "under-voltage",
    "overload_minutes": "overload",
}
_WITHIN = Figure("within_limits", "Within the limits", "")
_TAPS = Figure("tap_operations", "Tap operations", ",.0f")
_DISTANCE = Figure("above_yardstick", "  above the benchmark", "+z,.2f")


def within_limits(summary: Mapping[str, Any], suffix: str = "") -> bool:
    """At every step, or with the suffix `_10min` on 10-minute means."""
    return not any(summary[key + suffix] for key in BREACHES)


def verdict(summary: Mapping[str, Any]) -> str:
    """An exported log says whether it knows. One of release 0.1.0 does not, if it has gaps."""
    if "within_limits" in summary:
        return {True: "yes", False: "no"}.get(summary["within_limits"], "unknown")
    if not within_limits(summary):
        return "no"
    return "unknown" if "gap.start" in summary.get("events", ()) else "yes"


def benchmark_cost(benchmark: Mapping[str, Any] | None) -> float | None:
    """`None` unless the solve reached its end: a cost found on the way bounds nothing."""
    solved = benchmark and benchmark["outcome"] in ("optimal", "relaxed")
    return benchmark["total_cost"] if benchmark and solved else None


def comparison_rows(
    summaries: Sequence[Mapping[str, Any]], benchmark: Mapping[str, Any] | None = None
) -> list[tuple[Figure, list[Any]]]:
    """Each figure with a value for each summary. Only runs as long as it meet the benchmark."""
    rows = []
    for figure in OF_AN_ISLAND if summaries[0].get("island") else HEADLINE:
        rows.append((figure, [each.get(figure.key) for each in summaries]))
        if figure.key == "overload_minutes":
            held = [verdict(each) if each["steps"] else None for each in summaries]
            rows.append((_WITHIN, held))
        if figure.key == "curtailed_kwh" and _TAPS.key in summaries[0]:
            rows.append((_TAPS, [each.get(_TAPS.key) for each in summaries]))
        if figure.key == "total_cost" and (least := benchmark_cost(benchmark)) is not None:
            assert benchmark is not None
            steps = benchmark["steps"]
            gaps = [s["total_cost"] - least if s["steps"] == steps else None for s in summaries]
            rows.append((_DISTANCE, gaps))
    return rows


def log_rows(summaries: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The lines that `export` prints."""
    rows = [[_WITHIN.label, *map(verdict, summaries)]]
    for figure in _OF_A_LOG:
        values = (each[figure.key] for each in summaries)
        rows.append([figure.label, *("unknown" if v is None else figure.show(v) for v in values)])
    return rows


def benchmark_note(benchmark: Mapping[str, Any]) -> str:
    least = benchmark_cost(benchmark)
    if least is None:
        cause = benchmark.get("failure") or f"its solve ended as {benchmark['outcome']}"
        return f"There is no perfect-foresight benchmark: {cause}."
    limits = "inside the limits"
    if benchmark["outcome"] == "relaxed":
        limits = "with the least breach of the limits, which even it cannot hold"
    return (
        f"The perfect-foresight benchmark, {least:z,.2f}, is the least total cost (bills, wear"
        f" and losses, less the worth of the energy stored) {limits}."
        " It comes from the linearised network, with perfect foresight and full control."
        " A mode that leaves the limits can cost less, and is not better for it."
    ) + "".join(f" {note}" for note in benchmark.get("not_counted", ()))
