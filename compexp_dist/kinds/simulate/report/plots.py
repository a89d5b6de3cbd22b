"""The charts of a simulator's runs."""

import itertools
from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import ANSWER, GREY, Axis, Chart, Dots, Line, Mark, Panel, Rule
from compexp_dist.charts.curves import axis_along
from compexp_dist.charts.designs import axis_of, thinned
from compexp_dist.dataset import Dataset
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.report import probability
from compexp_dist.kinds.simulate.report.optimum import heading
from compexp_dist.kinds.simulate.report.probability import history_chart
from compexp_dist.kinds.simulate.result import EARLIER_BATCH, SimulateResult
from compexp_dist.ndarrays import Array, FloatArray, spread_evenly

_MOST_PAIRED_FACTORS, _MOST_FACTORS, _MOST_OUTPUTS = 5, 12, 4
_MOST_PAIRS_OF_OUTPUTS = 30
_MOST_CURVES, _MOST_POINTS_OF_A_CURVE = 100, 2000
_LOG_AXIS_RATIO = 50  # Values that span more than this get a log axis.
_BEST, _BROKEN, _OUTSIDE = 2, 4, 5  # Their series.


def charts(stored: SimulateResult, result: Json) -> Iterator[Chart]:
    runs, goal = stored.runs, stored.case.goal
    if not len(runs):
        return
    if reliability := result.get("reliability"):
        distributions, *others = [*probability.charts(reliability), history_chart(reliability)]
        yield from (distributions, *others[::-1])
    elif (goal.seeks_front or goal.limits) and stored.standings.counts.any():
        yield _outputs_together(stored, result)
    if result["best"]:
        yield _progress(stored, result)
    if len(runs.space) > 1:
        yield _pairs(stored, result)
    names = list(dict.fromkeys([*goal.outputs, *runs.outputs]))
    for name in names[:_MOST_OUTPUTS]:
        if runs.outputs[name].is_known.any():
            chart_of = _curves if runs.outputs[name].along else _against_factors
            yield chart_of(stored, result, name)


def _ends(stored: SimulateResult, output: str) -> list[float]:
    """The finite ends of an output's limit."""
    limits = [limit for limit in stored.case.goal.limits if limit.output == output]
    return [end for limit in limits for end in limit.ends]


def _rules(stored: SimulateResult, output: str, is_vertical: bool = False) -> list[Mark]:
    return [Rule(end, is_vertical, "limit", series=1) for end in _ends(stored, output)]


def _axis(stored: SimulateResult, result: Json, output: str) -> Axis:
    values = np.append(stored.runs.outputs[output].values, _ends(stored, output))
    least, most = np.nanmin(values), np.nanmax(values)
    return Axis(heading(output, result), log=bool(least > 0 and most > _LOG_AXIS_RATIO * least))


def _dots(stored: SimulateResult, x: Array, y: Array, result: Json) -> list[Mark]:
    """A dot for each run, in the colour of its part in the study."""
    is_ok, batches = ~stored.runs.has_failed, stored.records["batch"]
    is_broken = np.any([margins < 0 for margins in stored.standings.margins.values()], axis=0)
    is_inside = stored.is_inside
    is_plain = is_ok & is_inside & ~is_broken
    best_run = result["best"]["run"] if result["best"] else None
    front_runs = [entry["run"] for entry in result.get("front", ())]
    groups = [
        ("earlier", GREY, is_plain & (batches == EARLIER_BATCH)),
        ("design", _series_of_design(result), is_plain & (batches == 0)),
        ("chosen by the model", 0, is_plain & (batches > 0)),
        ("breaks a limit", _BROKEN, is_ok & is_inside & is_broken),
        ("outside the ranges", _OUTSIDE, is_ok & ~is_inside),
        ("failed", 1, ~is_ok),
        ("front", _BEST, np.isin(stored.records["run"], front_runs)),
        ("best", _BEST, stored.records["run"] == best_run),
    ]
    marks: list[Mark] = []
    for label, series, is_member in groups:
        rows = np.flatnonzero(is_member & np.isfinite(x) & np.isfinite(y))
        if len(rows):
            rows = rows[thinned(len(rows))]
            is_best, is_front = label == "best", label == "front"
            marks.append(Dots(x[rows], y[rows], label, series, starred=is_best, ringed=is_front))
    return marks


def _series_of_design(result: Json) -> int:
    """The runs that matter least are grey."""
    if not result["goal"]:
        return 0
    return 3 if result["reused"] else GREY


def _outputs_together(stored: SimulateResult, result: Json) -> Chart:
    """Each pair of objectives, and then the first of the goal's outputs against each other one."""
    goal, outputs = stored.case.goal, stored.runs.outputs
    objectives = [objective.output for objective in goal.objectives]
    first, *others = goal.outputs
    pairs = [*itertools.combinations(objectives, 2)]
    pairs += [(first, name) for name in others if name not in objectives]
    panels = []
    for across, up in pairs[:_MOST_PAIRS_OF_OUTPUTS]:
        x, y = outputs[across].values, outputs[up].values
        marks = [*_rules(stored, across, is_vertical=True), *_rules(stored, up)]
        if len(objectives) == 2 and up in objectives:
            marks.append(_staircase(x[stored.standings.front], y[stored.standings.front]))
        marks += _dots(stored, x, y, result)
        axes = _axis(stored, result, across), _axis(stored, result, up)
        panels.append(Panel(marks, *axes, aspect=0.7))
    if not pairs:
        marks = _dots(stored, stored.records["run"], outputs[first].values, result)
        marks += _rules(stored, first)
        panels.append(Panel(marks, Axis("run"), _axis(stored, result, first)))
    if goal.seeks_front:
        caption = "No run that meets the limits beats a run of the front in every objective."
        if not goal.limits:
            caption = "No run beats a run of the front in every objective."
        return Chart(ANSWER, "The Pareto front", caption, panels, 3)
    return Chart(ANSWER, "The limits", "Each run, with the limits as lines.", panels, 3)


def _staircase(x: FloatArray, y: FloatArray, label: str = "") -> Line:
    """Each y holds until the next x."""
    return Line(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1], label, _BEST)


def _progress(stored: SimulateResult, result: Json) -> Chart:
    standings, (objective,) = stored.standings, stored.case.goal.objectives
    numbers, values = stored.records["run"], stored.runs.outputs[objective.output].values
    gains = np.where(standings.is_feasible, standings.gains[:, 0], -np.inf)
    best = objective.sign * np.maximum.accumulate(gains)
    is_known = np.isfinite(best)
    marks = [
        _staircase(numbers[is_known], best[is_known], "best so far"),
        *_dots(stored, numbers, values, result),
    ]
    panel = Panel(marks, Axis("run"), _axis(stored, result, objective.output))
    caption = "Each run that gave a value, and the best up to it."
    return Chart("progress", "The best value", caption, [panel])


def _plotted(stored: SimulateResult) -> Dataset:
    """Runs far out in the tails would all lie at the ends of an axis of probabilities."""
    runs = stored.runs
    return runs.in_space(runs.model_space) if stored.case.goal.seeks_probability else runs


def _pairs(stored: SimulateResult, result: Json) -> Chart:
    runs = _plotted(stored)
    factors, points = runs.space.factors, runs.points
    panels = []
    for a, b in itertools.combinations(range(min(len(factors), _MOST_PAIRED_FACTORS)), 2):
        dots = _dots(stored, points[:, a], points[:, b], result)
        panels.append(Panel(dots, axis_of(factors[a]), axis_of(factors[b]), aspect=1))
    caption = "Each pair of factors."
    if len(factors) > _MOST_PAIRED_FACTORS:
        caption = f"Each pair of the first {_MOST_PAIRED_FACTORS} factors."
    return Chart("runs", "Where the runs went", caption, panels, 3)


def _against_factors(stored: SimulateResult, result: Json, output: str) -> Chart:
    runs = _plotted(stored)
    values, axis = runs.outputs[output].values, _axis(stored, result, output)
    panels = [
        Panel([*_dots(stored, x, values, result), *_rules(stored, output)], axis_of(factor), axis)
        for factor, x in zip(runs.space.factors[:_MOST_FACTORS], runs.points.T, strict=False)
    ]
    caption = "Each run against each factor, while the others vary too."
    return Chart(f"output{list(runs.outputs).index(output) + 1}", output, caption, panels, 3)


def _curves(stored: SimulateResult, result: Json, output: str) -> Chart:
    curves = stored.runs.outputs[output]
    curves = curves.at_positions(spread_evenly(len(curves.axis), _MOST_POINTS_OF_A_CURVE))
    rows = curves.values[curves.is_known]
    marks = [Line(curves.axis, row, faint=True) for row in rows[thinned(len(rows), _MOST_CURVES)]]
    panel = Panel(marks, axis_along(str(curves.along), curves.axis), Axis(heading(output, result)))
    caption = "Each run's curve." if len(marks) == len(rows) else f"{len(marks)} of the runs."
    return Chart(f"output{list(stored.runs.outputs).index(output) + 1}", output, caption, [panel])
