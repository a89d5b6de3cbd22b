"""The plots of a `strauss` job."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import Axis, Band, Chart, Line, Mark, Panel
from compexp_dist.charts import designs as drawing
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.base import Choice
from compexp_dist.kinds.strauss.case import StraussCase
from compexp_dist.kinds.strauss.stored import Stored
from compexp_dist.stats.condensed import Condensed

_CHAINS, _POINTS, _SERIES = 4, 500, 8


def charts(case: StraussCase, accounts: StageStates, result: Json) -> Iterator[Chart]:
    if not result["draws"]:
        return
    design, model = case.design(accounts, Choice(with_existing=True)), case.outline.model
    title, fixed = f"The best design by {case.default_ranking}", len(model.existing)
    if model.factors == 2:
        reach = result["radius"] / np.sqrt(model.potentials[0].weights)
        yield drawing.with_circles(title, design, case.factors, fixed, reach)
    else:
        yield drawing.projections(title, design, case.factors, fixed)
    yield drawing.margins(design, case.factors, fixed)
    stored, traces, means = Stored(accounts), [], []
    for name, found in result["criteria"].items():
        if found["mean"] is not None:
            chains = Condensed(len(stored.numbers), stored.draws)
            for piece in stored.pieces(name):
                chains.add(*piece)
            traces.append(_trace(name, chains, case.settings.thin))
            means.append(_running_mean(name, chains, case.settings.thin, found))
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
    kept = drawing.thinned(chains.thinned.shape[1], _POINTS // 2)
    sweeps = (thin * (1.0 + chains.block * np.arange(chains.thinned.shape[1])))[kept]
    lines = [
        Line(sweeps, y[kept], series=i, faint=True) for i, y in enumerate(chains.thinned[:_CHAINS])
    ]
    return Panel(lines, Axis("sweep"), Axis(name))


def _running_mean(name: str, chains: Condensed, thin: int, found: Json) -> Panel:
    blocks = np.arange(1, chains.means.shape[1] + 1)
    kept = np.unique(np.linspace(len(blocks) // 50, len(blocks) - 1, _POINTS).astype(int))
    running, draws = (
        (chains.means.mean(axis=0).cumsum() / blocks)[kept],
        chains.block * blocks[kept],
    )
    marks: list[Mark] = [Line(thin * draws, running)]
    if found["ci"]:
        half = (found["ci"][1] - found["mean"]) * np.sqrt(chains.draws / draws)
        marks.append(Band(thin * draws, running - half, running + half))
    return Panel(marks, Axis("sweep"), Axis(name))


def across(cases: list[Json]) -> Iterator[Chart]:
    """Each criterion, with a line for each value of the other keys."""
    key, places, rests = drawing.abscissa(cases)
    lines, panels = list(dict.fromkeys(rests)), []
    for name in dict.fromkeys(name for case in cases for name in case["criteria"]):
        marks: list[Mark] = []
        for series, rest in enumerate(lines[:_SERIES]):
            rows = [
                [x, found["mean"], *(found["ci"] or [found["mean"]] * 2)]
                for x, own, case in zip(places, rests, cases, strict=True)
                if own == rest and (found := case["criteria"].get(name, {})).get("mean") is not None
            ]
            marks += drawing.with_spans(rows, rest, series, key)
        panels += [Panel(marks, key, Axis(name))] * bool(marks)
    if panels:
        caption = "Each mean has its interval, which is often smaller than the dot."
        caption += f" These are {_SERIES} of {len(lines):,} lines." * (len(lines) > _SERIES)
        yield Chart("cases", f"The criteria against {key.label}", caption, panels, 3)
