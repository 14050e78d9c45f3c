"""The figures of a sizing study that tables show, with their labels."""

from feederflex_sims.results.figures import Figure

CONTROLLERS = {"no_storage": "no storage", "heuristic": "heuristic", "predictive": "predictive"}
OF_A_CONTROLLER = (
    Figure("bill", "Feeder's bill", "z,.2f"),
    Figure("yearly_saving", "Saving a year", "z,.0f"),
    Figure("lifetime_years", "Battery life (years)", ".1f"),
    Figure("npv", "Net present value", "z,.0f"),
    Figure("irr", "Internal rate of return", "z.1%"),
    Figure("break_even_cost", "Break-even cost per kWh", "z,.0f"),
    Figure("self_sufficiency", "Self-sufficiency", "z.1%"),
    Figure("curtailed_kwh", "Curtailed PV (kWh)", "z,.0f"),
    Figure("network_loss_kwh", "Network losses (kWh)", ",.0f"),
    Figure("reactive_kvarh", "Reactive support (kvarh)", ",.0f"),
    Figure("voltage_max_pu", "Highest voltage (pu)", ".4f"),
    Figure("voltage_min_pu", "Lowest voltage (pu)", ".4f"),
    Figure("loading_max", "Highest loading", ".1%"),
    Figure("hours_outside_limits", "Hours outside the limits", ",d"),
)
OF_A_SEARCH = (
    Figure("total_kwh", "Storage (kWh)", ",.1f"),
    Figure("total_cost", "Total cost", "z,.2f"),
    Figure("profit", "Profit", "z,.2f"),
    Figure("iterations", "Iterations", "d"),
    Figure("gap", "Gap", "z.2%"),
    Figure("value_gap", "Gap in value", "z.2%"),
)
OF_A_POINT = (
    *(figure for figure in OF_A_SEARCH if figure.key in ("total_kwh", "profit")),
    *(
        figure._replace(key=f"predictive.{figure.key}")
        for figure in OF_A_CONTROLLER
        if figure.key in ("irr", "self_sufficiency", "curtailed_kwh")
    ),
)
