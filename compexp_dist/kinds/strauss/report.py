"""The statistics of chains, in words, tables and charts."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from compexp_dist.blocks import Block, Caution, Figure, Listing, counted, figure, label
from compexp_dist.charts import Axis, Band, Chart, Line, Mark, Panel
from compexp_dist.charts.designs import (
    abscissa,
    margins,
    projections,
    thinned,
    with_circles,
    with_spans,
)
from compexp_dist.criteria.catalogue import merit
from compexp_dist.designs.strauss.intervals import limits_of
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import ExportOptions, Report
from compexp_dist.kinds.strauss.result import StraussResult, default_ranking
from compexp_dist.stats.condensed import Condensed

_ADVICE = {
    "disagree": "The chains have NOT converged: they disagree on {} (R-hat is 1.01 or more). "
    "Do not trust the intervals; raise sweeps, or burn_in.",
    "few_draws": "The chains have NOT converged: there are under 400 effective draws of {}. "
    "The intervals are rough; raise sweeps.",
    "never_moved": "The trace of {} never moved, so it has no standard error, and convergence is "
    "not shown. The chains are stuck, or other values are too rare to appear.",
    "undefined": "Some draws have no finite {}, so it has no mean. For entropy, raise theta.",
}
_CHAINS, _POINTS, _SERIES = 4, 500, 8


def _row(name: str, found: Json) -> list[object]:
    mean, mcse = found["mean"], found["mcse"]
    best = found["best"] and Figure(f"{found['best']['value']:.4g}")
    if mcse is None:
        interval = found["ci"] and Figure(f"0 to {figure(found['ci'][1], 2)}")
        return [name, mean, None, interval, None, None, best]
    # To the second digit of the error, since later ones are noise.
    digits = min(15, math.floor(math.log10(abs(mean) + mcse)) - math.floor(math.log10(mcse)) + 2)
    interval = Figure(" to ".join(figure(end, digits) for end in found["ci"]))
    rhat = found["rhat"] and Figure(f"{found['rhat']:.3f}")
    return [name, figure(mean, digits), figure(mcse, 2), interval, round(found["ess"]), rhat, best]


def present(result: Json) -> list[Block]:
    if not result["draws"]:
        return ["No draws yet."]
    seeds = ", ".join(map(str, result["seeds"]))
    criteria, level = result["criteria"], f"{100 * result['confidence']:g}% interval"
    blocks: list[Block] = [
        f"{counted(result['chains'], 'chain')}, {counted(result['draws'], 'draw')}, seed {seeds}. "
        f"{100 * result['acceptance']:.3g}% of moves were accepted.",
        Listing(
            ["criterion", "mean", "MCSE", level, "ESS", "R-hat", "best"],
            [_row(name, found) for name, found in criteria.items()],
        ),
    ]
    if "pilot" in result:
        pilot = result["pilot"]
        blocks.insert(
            0,
            f"radius = {result['radius']:g} gave the best mean {pilot['criterion']} of the "
            f"{len(pilot['radii'])} that pilot chains tried.",
        )
    if len(result["moves"]) > 1:
        rows = [
            [move, *(Figure(f"{part:.1%}") for part in found.values())]
            for move, found in result["moves"].items()
        ]
        blocks.append(Listing(["move", "share", "accepted"], rows))
    if goal := result.get("precision"):
        aim = f"{goal['criterion']} to within {goal['half_width']:g}"
        aim += f", at {100 * goal['confidence']:g}%," * (goal["confidence"] != result["confidence"])
        sweeps = counted(goal["sweeps"], "sweep")
        blocks.append(
            f"The goal of {aim} was reached after {sweeps}."
            if goal["reached"]
            else Caution(
                f"The goal of {aim} was NOT reached in {sweeps}. Run again with more to go on."
            )
        )
    for verdict, advice in _ADVICE.items():
        if names := [name for name, found in criteria.items() if found["verdict"] == verdict]:
            if result["converged"]:
                blocks.append(
                    f"No draw had a close pair, so {' and '.join(names)} never moved from 0."
                )
                continue
            blocks.append(Caution(advice.format(", ".join(names))))
    if names := [name for name, found in criteria.items() if found["verdict"] == "constant"]:
        blocks.append(f"The trace of {', '.join(names)} never moved, because this model fixes it.")
    blocks += map(Caution, result["notes"])
    if result["converged"]:
        blocks.append("The chains have converged.")
    return blocks


def answer(result: Json) -> str:
    found = result["criteria"].get(name := default_ranking(list(result["criteria"])))
    if not found or found["mean"] is None:
        return f"There is no mean of {name}."
    text = f"The mean {name} is {found['mean']:.4g}, and the best is {found['best']['value']:.4g}."
    return f"{text} The chains have {'' if result['converged'] else 'NOT '}converged."


def verdict(results: Sequence[Json]) -> str:
    name = default_ranking(next((list(r["criteria"]) for r in results if r["draws"]), []))
    means = np.array([r["criteria"].get(name, {}).get("mean") for r in results], np.float64)
    if np.isnan(means).all():
        return ""
    best = int(merit(name, means).argmax())
    text = f" The best mean {name} is {means[best]:.4g}, at {label(results[best]['parameters'])}."
    doubtful = sum(not result["converged"] for result in results)
    return text + f" The chains have NOT converged in {counted(doubtful, 'case')}." * bool(doubtful)


def charts(stored: StraussResult, result: Json) -> Iterator[Chart]:
    if not result["draws"]:
        return
    design, model = stored.design(ExportOptions(with_existing=True)), stored.case.model
    s, fixed = stored.case.settings, len(model.existing)
    title = f"The best design by {default_ranking(s.traces)}"
    if model.factors == 2:
        reach = result["radius"] / np.sqrt(model.potentials[0].weights)
        yield with_circles(title, design, stored.case.space, fixed, reach)
    else:
        yield projections(title, design, stored.case.space, fixed)
    yield margins(design, stored.case.space, fixed)
    traces, means = [], []
    for name, found in result["criteria"].items():
        if found["mean"] is not None:
            chains = Condensed(len(stored.chains.numbers), stored.chains.draws)
            for piece in stored.chains.segments(name):
                chains.add(*piece)
            traces.append(_trace(name, chains, s.thin))
            means.append(_running_mean(name, chains, s.thin, found, limits_of(name, model)))
    if traces:
        caption = (
            f"Up to {_CHAINS} chains after burn-in, thinned. They should overlap, with no drift."
        )
        yield Chart("traces", "Traces", caption, traces, 3)
        caption = (
            f"Of all chains together. The band is the final {100 * result['confidence']:g}% "
            "interval, widened for the fewer draws."
        )
        yield Chart("running-means", "Running means", caption, means, 3)


def _trace(name: str, chains: Condensed, thin: int) -> Panel:
    kept = thinned(chains.thinned.shape[1], _POINTS // 2)
    sweeps = (thin * (1.0 + chains.block * np.arange(chains.thinned.shape[1])))[kept]
    lines = [
        Line(sweeps, y[kept], series=i, faint=True) for i, y in enumerate(chains.thinned[:_CHAINS])
    ]
    return Panel(lines, Axis("sweep"), Axis(name))


def _running_mean(
    name: str, chains: Condensed, thin: int, found: Json, limits: tuple[float, float]
) -> Panel:
    blocks = np.arange(1, chains.means.shape[1] + 1)
    kept = np.unique(np.linspace(len(blocks) // 50, len(blocks) - 1, _POINTS).astype(int))
    running = (chains.means.mean(axis=0).cumsum() / blocks)[kept]
    draws = chains.block * blocks[kept]
    marks: list[Mark] = [Line(thin * draws, running)]
    if found["ci"]:
        widths = np.outer(np.subtract(found["ci"], found["mean"]), np.sqrt(chains.draws / draws))
        marks.append(Band(thin * draws, *(running + widths).clip(*limits)))
    return Panel(marks, Axis("sweep"), Axis(name))


def across(cases: Sequence[Json]) -> Iterator[Chart]:
    """Each criterion, with a line for each value of the other keys."""
    key, places, rests = abscissa(cases)
    lines, panels = list(dict.fromkeys(rests)), []
    for name in dict.fromkeys(name for case in cases for name in case["criteria"]):
        marks: list[Mark] = []
        for series, rest in enumerate(lines[:_SERIES]):
            rows = [
                [x, found["mean"], *(found["ci"] or [found["mean"]] * 2)]
                for x, own, case in zip(places, rests, cases, strict=True)
                if own == rest and (found := case["criteria"].get(name, {})).get("mean") is not None
            ]
            marks += with_spans(rows, rest, series, key)
        panels += [Panel(marks, key, Axis(name))] * bool(marks)
    if panels:
        caption = "Each mean has its interval, which is often smaller than the dot."
        caption += f" These are {_SERIES} of {len(lines):,} lines." * (len(lines) > _SERIES)
        yield Chart("cases", f"The criteria against {key.label}", caption, panels, 3)


def headline(result: Json) -> Json:
    means = {f"mean {name}": found["mean"] for name, found in result["criteria"].items()}
    return means | {"converged": "yes" if result["converged"] else "NO"}


REPORT = Report(present, answer, charts, headline, verdict, across, lambda r: list(r["notes"]))
