"""Control in a real street, on three networks over five seeds: the lowest and highest figures."""

from benchmarks.street import CONTROLS, NETWORKS, SUNNY_DAY, Figures, figures

SEEDS = range(5)


def row(label: str, own: list[Figures], volt_var: list[Figures]) -> str:
    """The cost is set against that of `volt-var` on the same seed."""
    *columns, costs = map(list, zip(*own, strict=True))
    columns.append([cost - each.total_cost for cost, each in zip(costs, volt_var, strict=True)])
    digits = 0, 0, 0, 0, 1
    cells = (
        " to ".join(dict.fromkeys(f"{x:z.{places}f}" for x in (min(each), max(each))))
        for each, places in zip(columns, digits, strict=True)
    )
    return f"  | {label} | {' | '.join(cells)} |"


def main() -> None:
    for network, changes in NETWORKS.items():
        runs = {
            label: [figures(mode, SUNNY_DAY | changes | more | {"seed": seed}) for seed in SEEDS]
            for label, (mode, more) in CONTROLS.items()
        }
        print(f"  | {network} | minutes | on means | out of reach | curtailed kWh | cost |")
        for label, own in runs.items():
            print(row(label, own, runs["`volt-var`"]), flush=True)
