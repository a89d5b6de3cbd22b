"""The charts of a simulator's runs."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.standings import Standings
from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Mark, Panel, Rule
from compexp_dist.charts.curves import axis_along
from compexp_dist.charts.designs import axis_of, thinned
from compexp_dist.dataset import Dataset
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.report import probability
from compexp_dist.kinds.simulate.report.optimum import heading, limits_of
from compexp_dist.kinds.simulate.report.probability import history_chart
from compexp_dist.kinds.simulate.result import EARLIER_BATCH
from compexp_dist.ndarrays import Array, FloatArray, spread_evenly
from compexp_dist.settings.goals import objectives_in

_MOST_PAIRED_FACTORS, _MOST_FACTORS, _MOST_OUTPUTS = 5, 12, 6
_MOST_PAIRED_OUTPUTS, _MOST_PAIRS_OF_OUTPUTS = 4, 30
_MOST_CURVES, _MOST_POINTS_OF_A_CURVE = 100, 2000
_LOG_AXIS_RATIO = 50  # Values that span more than this get a log axis.
_BEST, _BROKEN, _OUTSIDE = 2, 4, 5  # Their series.


@dataclass(frozen=True, eq=False)
class _Study:
    runs: Dataset
    run_labels: Mapping[str, Array]  # As `SimulateResult.run_labels` has them.
    goal: Goal

    @cached_property
    def standings(self) -> Standings:
        return Standings(self.goal, self.runs, self.run_labels["is_inside"] & ~self.runs.has_failed)


def charts(runs: Dataset, run_labels: Mapping[str, Array], result: Json) -> Iterator[Chart]:
    """The first chart is the answer."""
    if not len(runs):
        return
    keys = result["goal"] or {}
    goal = Goal(objectives_in(keys), limits_of(result), "probability" in keys)
    study = _Study(runs, run_labels, goal)
    for number, chart in enumerate(_of_outputs(study, result)):
        yield chart._replace(role="finding" if number else "answer")
    if len(runs.space) > 1:
        yield _pairs(study, result)


def _of_outputs(study: _Study, result: Json) -> Iterator[Chart]:
    outputs, goal = study.runs.outputs, study.goal
    known = [name for name, output in outputs.items() if output.is_known.any()]
    curves = [name for name in known if outputs[name].along]
    numbers = [name for name in known if name not in curves]
    numbers.sort(key=lambda name: name not in goal.outputs)

    has_goal_chart = (goal.seeks_front or goal.limits) and study.standings.counts.any()
    if reliability := result.get("reliability"):
        yield from probability.charts(reliability)
        yield history_chart(reliability)
    elif has_goal_chart:
        yield _goal_outputs(study, result)
    if result["best"]:
        yield _progress(study, result)
    for name in curves[:_MOST_OUTPUTS]:
        yield _curves(study, result, name)
    if len(numbers) > 1 and not has_goal_chart:
        yield _outputs_together(study, result, numbers[:_MOST_PAIRED_OUTPUTS])
    for name in numbers[:_MOST_OUTPUTS]:
        yield _against_factors(study, result, name)


def _ends(study: _Study, output: str) -> list[float]:
    """The finite ends of an output's limit."""
    limits = [limit for limit in study.goal.limits if limit.output == output]
    return [end for limit in limits for end in limit.ends]


def _rules(study: _Study, output: str, is_vertical: bool = False) -> list[Mark]:
    return [Rule(end, is_vertical, "limit", series=1) for end in _ends(study, output)]


def _axis(study: _Study, result: Json, output: str) -> Axis:
    values = np.append(study.runs.outputs[output].values, _ends(study, output))
    least, most = np.nanmin(values), np.nanmax(values)
    return Axis(heading(output, result), log=bool(least > 0 and most > _LOG_AXIS_RATIO * least))


def _dots(study: _Study, x: Array, y: Array, result: Json) -> list[Mark]:
    """A dot for each run, in the colour of its part in the study."""
    is_ok, batches = ~study.runs.has_failed, study.run_labels["batch"]
    is_broken = np.any([margins < 0 for margins in study.standings.margins.values()], axis=0)
    is_inside = study.run_labels["is_inside"]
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
        ("front", _BEST, np.isin(study.run_labels["run"], front_runs)),
        ("best", _BEST, study.run_labels["run"] == best_run),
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
    return 3 if result.get("reused") else GREY


def _outputs_together(study: _Study, result: Json, names: list[str]) -> Chart:
    panels = []
    for across, up in itertools.combinations(names, 2):
        x, y = (study.runs.outputs[name].values for name in (across, up))
        marks = _dots(study, x, y, result) or [Dots([], [])]  # No run may have both.
        axes = _axis(study, result, across), _axis(study, result, up)
        panels.append(Panel(marks, *axes))
    return Chart("outputs", "The outputs", "Each run, in each pair of outputs.", panels, 3)


def _goal_outputs(study: _Study, result: Json) -> Chart:
    """Each pair of objectives, and then the first of the goal's outputs against each other one."""
    goal, outputs = study.goal, study.runs.outputs
    objectives = [objective.output for objective in goal.objectives]
    first, *others = goal.outputs
    pairs = [*itertools.combinations(objectives, 2)]
    pairs += [(first, name) for name in others if name not in objectives]
    panels = []
    for across, up in pairs[:_MOST_PAIRS_OF_OUTPUTS]:
        x, y = outputs[across].values, outputs[up].values
        marks = [*_rules(study, across, is_vertical=True), *_rules(study, up)]
        if len(objectives) == 2 and up in objectives:
            marks.append(_staircase(x[study.standings.front], y[study.standings.front]))
        marks += _dots(study, x, y, result)
        axes = _axis(study, result, across), _axis(study, result, up)
        panels.append(Panel(marks, *axes))
    if not pairs:
        marks = _dots(study, study.run_labels["run"], outputs[first].values, result)
        marks += _rules(study, first)
        panels.append(Panel(marks, Axis("run"), _axis(study, result, first)))
    if goal.seeks_front:
        caption = "No run that meets the limits beats a run of the front in every objective."
        if not goal.limits:
            caption = "No run beats a run of the front in every objective."
        return Chart("answer", "The Pareto front", caption, panels, 3)
    return Chart("answer", "The limits", "Each run, with the limits as lines.", panels, 3)


def _staircase(x: FloatArray, y: FloatArray, label: str = "") -> Line:
    """Each y holds until the next x."""
    return Line(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1], label, _BEST)


def _progress(study: _Study, result: Json) -> Chart:
    standings, (objective,) = study.standings, study.goal.objectives
    numbers, values = study.run_labels["run"], study.runs.outputs[objective.output].values
    gains = np.where(standings.is_feasible, standings.gains[:, 0], -np.inf)
    best = objective.sign * np.maximum.accumulate(gains)
    is_known = np.isfinite(best)
    marks = [
        _staircase(numbers[is_known], best[is_known], "best so far"),
        *_dots(study, numbers, values, result),
    ]
    panel = Panel(marks, Axis("run"), _axis(study, result, objective.output))
    caption = "Each run that gave a value, and the best up to it."
    return Chart("progress", "The best value", caption, [panel])


def _plotted(study: _Study) -> Dataset:
    """Runs far out in the tails would all lie at the ends of an axis of probabilities."""
    runs = study.runs
    return runs.in_space(runs.model_space) if study.goal.seeks_probability else runs


def _pairs(study: _Study, result: Json) -> Chart:
    runs = _plotted(study)
    factors, points = runs.space.factors, runs.points
    panels = []
    for a, b in itertools.combinations(range(min(len(factors), _MOST_PAIRED_FACTORS)), 2):
        dots = _dots(study, points[:, a], points[:, b], result)
        panels.append(Panel(dots, axis_of(factors[a]), axis_of(factors[b]), aspect=1))
    caption = "Each pair of factors."
    if len(factors) > _MOST_PAIRED_FACTORS:
        caption = f"Each pair of the first {_MOST_PAIRED_FACTORS} factors."
    return Chart("runs", "Where the runs went", caption, panels, 3)


def _against_factors(study: _Study, result: Json, output: str) -> Chart:
    runs = _plotted(study)
    values, axis = runs.outputs[output].values, _axis(study, result, output)
    panels = []
    for k in _telling_factors(runs.points, values):
        marks = [*_dots(study, runs.points[:, k], values, result), *_rules(study, output)]
        panels.append(Panel(marks, axis_of(runs.space.factors[k]), axis))
    caption = "Each run against each factor, while the others vary too."
    if len(panels) < len(runs.space):
        caption += f" These are the {len(panels)} factors that show the clearest trend."
    return Chart(
        f"output{list(runs.outputs).index(output) + 1}", output, caption, panels, 3, response=output
    )


def _telling_factors(points: FloatArray, values: FloatArray) -> list[int]:
    """All the factors. Of too many, those in which a parabola fits the values best."""
    factors = range(points.shape[1])
    if len(factors) <= _MOST_FACTORS:
        return list(factors)
    is_known = np.isfinite(values)

    def misfit(k: int) -> float:
        terms = np.vander(points[is_known, k], 3)
        fitted = terms @ np.linalg.lstsq(terms, values[is_known])[0]
        return float(np.square(values[is_known] - fitted).sum())

    return sorted(factors, key=misfit)[:_MOST_FACTORS]


def _curves(study: _Study, result: Json, output: str) -> Chart:
    curves = study.runs.outputs[output]
    curves = curves.at_positions(spread_evenly(len(curves.axis), _MOST_POINTS_OF_A_CURVE))
    rows = curves.values[curves.is_known]
    marks = [Line(curves.axis, row, faint=True) for row in rows[thinned(len(rows), _MOST_CURVES)]]
    x = axis_along(heading(str(curves.along), result), curves.axis)
    panel = Panel(marks, x, Axis(heading(output, result)))
    caption = "Each run's curve." if len(marks) == len(rows) else f"{len(marks)} of the runs."
    return Chart(
        f"output{list(study.runs.outputs).index(output) + 1}",
        output,
        caption,
        [panel],
        response=output,
    )
