"""The whole week of a real street, on each network, with seed 0."""

from benchmarks.street import CONTROLS, NETWORKS, figures

LABELS = (
    *("`none`", "`volt-var`", "`distributed`", "`negotiated`", "`central`"),
    "`distributed`, no model",
)


def main() -> None:
    for network, changes in NETWORKS.items():
        print(f"  | {network} | minutes | on means | curtailed kWh | total cost |")
        for label in LABELS:
            mode, more = CONTROLS[label]
            minutes, means, _, curtailed_kwh, cost = figures(mode, changes | more)
            print(f"  | {label} | {minutes:.0f} | {means:.0f} | {curtailed_kwh:.0f} | {cost:.2f} |")
