"""The figures of a summary that tables show, with their labels."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Figure(NamedTuple):
    key: str
    label: str
    style: str

    def text(self, summary: Mapping[str, Any]) -> str:
        value = summary.get(self.key)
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
    Figure("self_sufficiency", "Self-sufficiency", ".1%"),
    Figure("messages", "Messages", ",d"),
)
