"""The few things that a study's figures support, each with the figures that it rests on."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from feederflex_inputs.phrases import counted, in_prose
from feederflex_sims.results.figures import BREACHES, benchmark_cost, verdict, within_limits
from feederflex_sims.results.reading import Run, Study
from feederflex_studies.audit.feeder import AGREEMENT_PU, Check
from feederflex_studies.report.page import Finding

# Less than this would be shown as nothing.
_LEAST_COST, _LEAST_KWH = 0.005, 0.05


def findings(
    study: Study,
    checks: Sequence[Check],
    tool: str,
    merits: Callable[[Sequence[Run]], Iterable[Finding]] | None = None,
    of_street: Sequence[Finding] = (),
) -> list[Finding]:
    """Runs that stopped early are named, and take no part in any ranking.

    The others are judged by their `merits`, or else by their cost.
    """
    whole = [run for run in study.runs if run.description.finished]
    return [
        *_unfinished(study),
        *_limits(whole),
        *of_street,
        *(merits(whole) if merits else _costs(whole, benchmark_cost(study.benchmark))),
        *_curtailment(whole),
        *_foresight(study.runs),
        audit_finding(checks, tool),
    ]


def audit_finding(checks: Sequence[Check], tool: str) -> Finding:
    gaps_pu = [check.difference_pu for check in checks if check.difference_pu is not None]
    if not gaps_pu:
        return Finding("The voltages could not be audited.", f"{tool}: {checks[0].failure}", "bad")
    evidence = (
        f"Over {counted(len(gaps_pu), 'step')} solved again, the largest difference in any home's"
        f" voltage is {max(gaps_pu):.1e} pu."
    )
    if failed := len(checks) - len(gaps_pu):
        evidence += f" Another {counted(failed, 'step')} could not be solved."
    if max(gaps_pu) > AGREEMENT_PU:
        worst = max(checks, key=lambda check: check.difference_pu or 0.0)
        evidence += f" It is at {worst.household}."
        return Finding(f"The voltages differ from those of {tool}.", evidence, "bad")
    if failed:
        return Finding(f"The audit in {tool} is incomplete.", evidence, "bad")
    return Finding(f"The voltages agree with {tool}.", evidence, "good")


def _unfinished(study: Study) -> Iterator[Finding]:
    for mode, cause in study.absent.items():
        yield Finding(f"Mode {mode} has no results.", f"Cause: {cause}.", "bad")
    for run in study.runs:
        if not (about := run.description).finished:
            yield Finding(
                f"Mode {run.mode} did not finish.",
                f"Its figures cover {run.summary['steps']:,} of {about.planned_steps:,} steps, so"
                " they do not compare with a whole run's."
                f" Cause: {about.failure or 'it was stopped, or is still going'}.",
                "bad",
            )


def _limits(runs: Sequence[Run]) -> Iterator[Finding]:
    inside = [run for run in runs if within_limits(run.summary)]
    outside = [run for run in runs if not within_limits(run.summary)]
    if unsure := [run for run in inside if verdict(run.summary) == "unknown"]:
        inside = [run for run in inside if verdict(run.summary) == "yes"]
        yield Finding(
            f"Whether mode {unsure[0].mode} holds the limits is unknown.",
            "Homes are missing from its log, and count as drawing nothing. Export the log again.",
            "doubt",
        )
    if inside:
        low_pu = min(run.summary["voltage_min_pu"] for run in inside)
        high_pu = max(run.summary["voltage_max_pu"] for run in inside)
        yield Finding(
            f"{_subject(inside, 'holds', 'hold')} the limits at every step.",
            f"Voltages stay between {low_pu:.4f} and {high_pu:.4f} pu, and nothing is overloaded.",
            "good",
        )
    if outside:
        key, worst = max(
            ((key, run) for run in outside for key in BREACHES),
            key=lambda pair: pair[1].summary[pair[0]],
        )
        evidence = (
            f"The most time outside a limit is {worst.summary[key]:,.6g} min of {BREACHES[key]},"
            f" in mode {worst.mode}."
        )
        if brief := [run for run in outside if within_limits(run.summary, "_10min")]:
            evidence += f" {_subject(brief, 'stays', 'stay')} inside on 10-minute means."
        yield Finding(f"{_subject(outside, 'leaves', 'leave')} the limits.", evidence, "bad")


def _costs(runs: Sequence[Run], benchmark: float | None) -> Iterator[Finding]:
    def cost(run: Run) -> float:
        return float(run.summary["total_cost"])

    inside = [run for run in runs if within_limits(run.summary)]
    bar, rival = benchmark, "the perfect-foresight benchmark"
    if inside and (len(inside) > 1 or benchmark is not None):
        least = min(map(cost, inside))
        best = [run for run in inside if cost(run) < least + _LEAST_COST]
        evidence = f"The total of bills, wear and losses, less energy stored, is {least:z,.2f}"
        if benchmark is None:
            evidence += "."
        elif least > benchmark - _LEAST_COST:
            evidence += f", which is {least - benchmark:z,.2f} above {rival}."
        else:
            evidence += (
                f", which is {benchmark - least:,.2f} below {rival}. That comes from the"
                " linearised network, and is not an exact bound."
            )
        yield Finding(f"{_subject(best, 'costs', 'cost')} least inside the limits.", evidence)
    if bar is None and inside:
        bar, rival = min(map(cost, inside)), "any mode that holds the limits"
    outside = [run for run in runs if not within_limits(run.summary)]
    if bar is not None and (cheap := [run for run in outside if cost(run) < bar - _LEAST_COST]):
        yield Finding(
            f"{_subject(cheap, 'costs', 'cost')} less than {rival}, but outside the limits.",
            f"The difference is up to {bar - min(map(cost, cheap)):,.2f}. No cost is counted for"
            " leaving the limits, so that is not a better result.",
        )


def _curtailment(runs: Sequence[Run]) -> Iterator[Finding]:
    run = max(runs, key=lambda run: run.summary["curtailed_kwh"], default=None)
    if run is None or (lost_kwh := run.summary["curtailed_kwh"]) < _LEAST_KWH:
        return
    homes = run.homes.set_index("household")
    shares = (homes["curtailed_kwh"] / (homes["curtailed_kwh"] + homes["pv_kwh"])).dropna()
    yield Finding(
        f"Mode {run.mode} curtails {lost_kwh:,.1f} kWh of PV"
        + (", and no mode curtails more." if len(runs) > 1 else "."),
        f"That is {lost_kwh / (lost_kwh + run.summary['pv_kwh']):.1%} of the possible output."
        f" {shares.idxmax()} loses the largest share of its own, {shares.max():.1%};"
        f" the median home with PV loses {shares.median():.1%}.",
    )


def _foresight(runs: Sequence[Run]) -> Iterator[Finding]:
    if seers := [run for run in runs if run.summary["uses_future"]]:
        names = {name for run in seers for name in run.summary["forecasts"]}
        chosen = sorted(names - {"persistence"})
        yield Finding(
            f"{_subject(seers, 'plans', 'plan')} from forecasts that read the future.",
            f"The scenario chose {in_prose(chosen)}, which no real home could make."
            if chosen
            else "A data file lacks the day before the start, so the first day is its own history.",
        )


def _subject(runs: Sequence[Run], singular: str, plural: str) -> str:
    """With the word "mode", or `none holds the limits` would say the opposite of its meaning."""
    names = in_prose(run.mode for run in runs)
    return f"Mode {names} {singular}" if len(runs) == 1 else f"Modes {names} {plural}"
