"""The charts of Strauss chains: the best design, the traces, and the means of several cases."""

from collections.abc import Iterator, Sequence

import numpy as np

from compexp_dist.charts import Axis, Band, Chart, Line, Mark, Panel
from compexp_dist.charts.designs import (
    abscissa,
    margins,
    projections,
    thinned,
    with_circles,
    with_spans,
)
from compexp_dist.designs.strauss.intervals import limits_of
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import ExportOptions
from compexp_dist.kinds.strauss.result import StraussResult, default_criterion
from compexp_dist.stats.condensed import Condensed

_MOST_CHAINS = 4
_MOST_LINES = 8
_POINTS_OF_A_TRACE = 250
_POINTS_OF_A_RUNNING_MEAN = 500


def charts(stored: StraussResult, result: Json) -> Iterator[Chart]:
    if result["draws"]:
        yield from _design_charts(stored, result["radius"])
        yield from _convergence_charts(stored, result)


def _design_charts(stored: StraussResult, radius: float) -> Iterator[Chart]:
    case = stored.case
    design = stored.design(ExportOptions(with_existing=True))
    existing_count = len(case.model.existing)
    title = f"The best design by {default_criterion(stored.traces)}"
    if case.model.factors == 2:
        radius_by_factor = radius / np.sqrt(case.model.potentials[0].weights)
        yield with_circles(title, design, case.space, existing_count, radius_by_factor)
    else:
        yield projections(title, design, case.space, existing_count)
    yield margins(design, case.space, existing_count)


def _convergence_charts(stored: StraussResult, result: Json) -> Iterator[Chart]:
    """The traces and the running means, with a panel for each criterion that has a mean."""
    trace_panels = []
    mean_panels = []
    for name, summary in result["criteria"].items():
        if summary["mean"] is None:
            continue
        limits = limits_of(name, stored.case.model)
        lines: list[Mark] = []
        means: list[Mark] = []
        for number, chains in enumerate(stored.pool[:_MOST_LINES]):
            trace, thin = chains.trace(name), chains.recording.thin
            if len(stored.pool) == 1:
                lines = list(_trace_lines(trace, thin))
                means = _running_mean(trace, thin, summary, limits)
            else:  # Each store has a colour.
                label = f"seed {chains.spec.seed}"
                lines += [_trace_lines(trace, thin)[0]._replace(series=number, label=label)]
                means += [_running_mean_line(trace, thin)._replace(series=number, label=label)]
        trace_panels.append(Panel(lines, Axis("sweep"), Axis(name)))
        mean_panels.append(Panel(means, Axis("sweep"), Axis(name)))
    if not trace_panels:
        return
    chains_shown = f"Up to {_MOST_CHAINS} chains"
    about_means = (
        f"Of all chains together. The band is the final {100 * result['confidence']:g}% "
        "interval, widened for the fewer draws."
    )
    if len(stored.pool) > 1:
        chains_shown = f"The first chain of up to {_MOST_LINES} stores"
        about_means = "Of each store's chains together. They should come together."
    caption = f"{chains_shown} after burn-in, thinned. They should overlap, with no drift."
    yield Chart("traces", "Traces", caption, trace_panels, columns=3)
    yield Chart("running-means", "Running means", about_means, mean_panels, columns=3)


def _trace_lines(trace: Condensed, thin: int) -> list[Line]:
    """The first draw of each block, for the first few chains."""
    blocks = trace.thinned.shape[1]
    sweeps = thin * (1.0 + trace.block_size * np.arange(blocks))
    plotted = thinned(blocks, _POINTS_OF_A_TRACE)
    return [
        Line(sweeps[plotted], values[plotted], series=chain, faint=True)
        for chain, values in enumerate(trace.thinned[:_MOST_CHAINS])
    ]


def _running_mean_line(trace: Condensed, thin: int) -> Line:
    """The mean of all chains up to each sweep."""
    blocks = trace.means.shape[1]
    blocks_so_far = np.arange(1, blocks + 1)
    # The first fiftieth is left out: it is so noisy that it would set the scale.
    plotted = np.unique(
        np.linspace(blocks // 50, blocks - 1, _POINTS_OF_A_RUNNING_MEAN).astype(int)
    )
    running_mean = (trace.means.mean(axis=0).cumsum() / blocks_so_far)[plotted]
    return Line(thin * trace.block_size * blocks_so_far[plotted], running_mean)


def _running_mean(
    trace: Condensed, thin: int, summary: Json, limits: tuple[float, float]
) -> list[Mark]:
    """The running mean, in a band that narrows to the final interval."""
    line = _running_mean_line(trace, thin)
    if not summary["ci"]:
        return [line]
    final_offsets = np.subtract(summary["ci"], summary["mean"])
    offsets = np.outer(final_offsets, np.sqrt(thin * trace.draws / np.asarray(line.x)))
    low, high = (offsets + np.asarray(line.y)).clip(*limits)
    return [line, Band(line.x, low, high)]


def charts_across_cases(cases: Sequence[Json]) -> Iterator[Chart]:
    """Each criterion's mean against one varied key, with a line for each value of the others."""
    x_axis, positions, line_labels = abscissa(cases)
    lines: dict[str, list[tuple[float, Json]]] = {}
    for position, line_label, case in zip(positions, line_labels, cases, strict=True):
        lines.setdefault(line_label, []).append((position, case))

    panels = []
    for name in dict.fromkeys(name for case in cases for name in case["criteria"]):
        marks: list[Mark] = []
        for series, line_label in enumerate(list(lines)[:_MOST_LINES]):
            marks += with_spans(_mean_rows(name, lines[line_label]), line_label, series, x_axis)
        if marks:
            panels.append(Panel(marks, x_axis, Axis(name)))
    if not panels:
        return
    caption = "Each mean has its interval, which is often smaller than the dot."
    if len(lines) > _MOST_LINES:
        caption += f" These are {_MOST_LINES} of {len(lines):,} lines."
    yield Chart(
        "cases", f"The criteria against {x_axis.label}", caption, panels, columns=3, role="answer"
    )


def _mean_rows(name: str, line: Sequence[tuple[float, Json]]) -> list[list[float]]:
    """A row of position, mean and the interval's ends for each case that has a mean."""
    rows = []
    for position, case in line:
        summary = case["criteria"].get(name)
        if summary and summary["mean"] is not None:
            mean = summary["mean"]
            low, high = summary["ci"] or (mean, mean)
            rows.append([position, mean, low, high])
    return rows
