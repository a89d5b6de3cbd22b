"""The statistics of Strauss chains, in words and tables."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from compexp_dist.blocks import Block, Caution, Figure, Listing, counted, figure, label
from compexp_dist.criteria.catalogue import merit
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.strauss.report.plots import charts, charts_across_cases
from compexp_dist.kinds.strauss.result import default_criterion

_ADVICE_BY_VERDICT = {
    "disagree": "The chains have NOT converged: they disagree on {} (R-hat is 1.01 or more). "
    "Do not trust the intervals; raise sweeps, or burn_in.",
    "few_draws": "The chains have NOT converged: there are under 400 effective draws of {}. "
    "The intervals are rough; raise sweeps.",
    "never_moved": "The trace of {} never moved, so it has no standard error, and convergence is "
    "not shown. The chains are stuck, or other values are too rare to appear.",
    "undefined": "Some draws have no finite {}, so it has no mean. For entropy, raise theta.",
}
_MOST_DIGITS = 15


def present(result: Json) -> list[Block]:
    if not result["draws"]:
        return ["No draws yet."]
    blocks: list[Block] = []
    if pilot := result.get("pilot"):
        blocks.append(
            f"radius = {result['radius']:g} gave the best mean {pilot['criterion']} of the "
            f"{len(pilot['radii'])} that pilot chains tried."
        )
    seeds = ", ".join(map(str, result["seeds"]))
    blocks.append(
        f"{counted(result['chains'], 'chain')}, {counted(result['draws'], 'draw')}, seed {seeds}. "
        f"{100 * result['acceptance']:.3g}% of moves were accepted."
    )
    blocks.append(_criteria_table(result))
    if "stores" in result:
        blocks += _source_of_best(result["criteria"])
    if len(result["moves"]) > 1:
        blocks.append(_moves_table(result["moves"]))
    if goal := result.get("precision"):
        blocks.append(_goal_sentence(goal, result["confidence"]))
    blocks += _verdict_remarks(result)
    blocks += map(Caution, result["notes"])
    if result["converged"]:
        blocks.append("The chains have converged.")
    return blocks


def _source_of_best(criteria: Json) -> Iterator[Block]:
    name = default_criterion(list(criteria))
    if best := criteria[name]["best"]:
        yield f"The best design by {name} is in {best['store']}, from its chain {best['chain']}."


def _criteria_table(result: Json) -> Listing:
    interval = f"{100 * result['confidence']:g}% interval"
    return Listing(
        ["criterion", "mean", "MCSE", interval, "ESS", "R-hat", "best"],
        [_criterion_row(name, summary) for name, summary in result["criteria"].items()],
    )


def _criterion_row(name: str, summary: Json) -> list[object]:
    mean, mcse, ci = summary["mean"], summary["mcse"], summary["ci"]
    best = Figure(f"{summary['best']['value']:.4g}") if summary["best"] else None
    if mcse is None:
        # Without a standard error, the only interval is for close pairs too rare to be drawn.
        interval = Figure(f"0 to {figure(ci[1], 2)}") if ci else None
        return [name, mean, None, interval, None, None, best]
    digits = _significant_digits(mean, mcse)
    interval = Figure(" to ".join(figure(end, digits) for end in ci))
    rhat = summary["rhat"] and Figure(f"{summary['rhat']:.3f}")
    ess = round(summary["ess"])
    return [name, figure(mean, digits), figure(mcse, 2), interval, ess, rhat, best]


def _significant_digits(mean: float, mcse: float) -> int:
    """The digits of a mean down to the second digit of its error, since later ones are noise."""
    mean_magnitude = math.floor(math.log10(abs(mean) + mcse))
    error_magnitude = math.floor(math.log10(mcse))
    return min(_MOST_DIGITS, mean_magnitude - error_magnitude + 2)


def _moves_table(moves: Json) -> Listing:
    rows = [
        [move, Figure(f"{rates['share']:.1%}"), Figure(f"{rates['acceptance']:.1%}")]
        for move, rates in moves.items()
    ]
    return Listing(["move", "share", "accepted"], rows)


def _goal_sentence(goal: Json, table_confidence: float) -> Block:
    aim = f"{goal['criterion']} to within {goal['half_width']:g}"
    if goal["confidence"] != table_confidence:
        aim += f", at {100 * goal['confidence']:g}%,"
    sweeps = counted(goal["sweeps"], "sweep")
    if goal["reached"]:
        return f"The goal of {aim} was reached after {sweeps}."
    return Caution(f"The goal of {aim} was NOT reached in {sweeps}. Run again with more to go on.")


def _verdict_remarks(result: Json) -> Iterator[Block]:
    """A remark on each verdict other than "converged", naming the traces that have it."""
    names_by_verdict: dict[str, list[str]] = {}
    for name, summary in result["criteria"].items():
        names_by_verdict.setdefault(summary["verdict"], []).append(name)

    if result["converged"]:
        if names := names_by_verdict.get("never_moved"):
            yield f"No draw had a close pair, so {' and '.join(names)} never moved from 0."
    else:
        for verdict, advice in _ADVICE_BY_VERDICT.items():
            if names := names_by_verdict.get(verdict):
                yield Caution(advice.format(", ".join(names)))
    if names := names_by_verdict.get("constant"):
        yield f"The trace of {', '.join(names)} never moved, because this model fixes it."


def answer(result: Json) -> str:
    name = default_criterion(list(result["criteria"]))
    summary = result["criteria"].get(name)
    if not summary or summary["mean"] is None:
        return f"There is no mean of {name}."
    convergence = "converged" if result["converged"] else "NOT converged"
    return (
        f"The mean {name} is {summary['mean']:.4g}, and the best is "
        f"{summary['best']['value']:.4g}. The chains have {convergence}."
    )


def headline(result: Json) -> Json:
    means = {f"mean {name}": summary["mean"] for name, summary in result["criteria"].items()}
    return means | {"converged": "yes" if result["converged"] else "NO"}


def verdict_across_cases(cases: Sequence[Json]) -> str:
    """Which case has the best mean, and how many have not converged."""
    begun_cases = [case for case in cases if case["draws"]]
    if not begun_cases:
        return ""
    name = default_criterion(list(begun_cases[0]["criteria"]))
    means = np.array([case["criteria"].get(name, {}).get("mean") for case in cases], np.float64)
    if np.isnan(means).all():
        return ""
    best = int(merit(name, means).argmax())
    text = f"The best mean {name} is {means[best]:.4g}, at {label(cases[best]['parameters'])}."
    if unconverged := sum(not case["converged"] for case in cases):
        text += f" The chains have NOT converged in {counted(unconverged, 'case')}."
    return text


def notes(result: Json) -> list[str]:
    return list(result["notes"])


REPORT = Report(
    present,
    answer,
    charts,
    title=lambda cases: "Strauss design",
    headline=headline,
    verdict=verdict_across_cases,
    across=charts_across_cases,
    notes=notes,
)
