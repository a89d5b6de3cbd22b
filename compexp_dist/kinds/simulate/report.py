"""A simulator's runs, in words, tables and charts."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from compexp_dist.blocks import Block, Caution, Code, Listing, counted
from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Mark, Panel
from compexp_dist.charts.designs import axis_of, thinned
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.optimize.report import sampling_notes
from compexp_dist.kinds.simulate.result import EARLIER_BATCH, SimulateResult
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space.factors import with_unit

_MOST_LOG_LINES, _MOST_NAMED_RUNS = 5, 6
_MOST_PAIRED_FACTORS, _MOST_FACTORS, _MOST_OUTPUTS = 5, 12, 4
_LOG_AXIS_RATIO = 50  # Values that span more than this get a log axis.


def answer(result: Json) -> str:
    count = _about_count(result)
    best = result["best"]
    if not best:
        return count
    ((aim, output),) = result["goal"].items()
    extreme = "least" if aim == "minimize" else "greatest"
    units = result.get("units", {})  # A `Simulation` of an earlier release has none.
    point = join_names(
        f"{name} = {_quantity(value, units.get(name))}" for name, value in best["point"].items()
    )
    value = _quantity(best["value"], units.get(output))
    return f"The {extreme} {output} is {value}, in run {best['run']}, at {point}. {count}"


def _quantity(value: object, unit: str | None) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return f"{text} {unit}" if unit else text


def _about_count(result: Json) -> str:
    reused = result.get("reused")
    if not reused:
        return _about_own_runs(result)
    if not result["budget"]:
        return f"{counted(reused, 'earlier run is', 'earlier runs are')} reused, and none is made."
    return (
        f"{_about_own_runs(result)} {counted(reused, 'earlier run is', 'earlier runs are')} reused."
    )


def _about_own_runs(result: Json) -> str:
    runs, failed = result["runs"], result["failed"]
    text = f"{counted(runs, 'run is', 'runs are')} done"
    if runs < result["budget"]:
        text += f" of {result['budget']:,}"
    if failed:
        return f"{text}, and {failed:,} of them failed."
    return f"{text}, and none failed." if runs else f"{text}."


def present(result: Json) -> list[Block]:
    blocks: list[Block] = [answer(result)]
    if rows := [[_heading(name, result), *one.values()] for name, one in result["outputs"].items()]:
        blocks.append(Listing(["output", "runs", "least", "median", "greatest"], rows))
    if sources := result["sources"]:
        names = ["taken from", "runs", "failed", "outside the ranges or constraints"]
        blocks.append(Listing(names, [list(source.values()) for source in sources]))
        if any(source["failed"] for source in sources):
            blocks.append(
                "A failed run is not made again either, unless its entry in start_from has "
                "failed = false."
            )
    for group in (*result["unrecorded"], *result["unkept"]):
        blocks.append(Caution(f"In {_runs_of(group)}, {group['cause']}."))
    blocks += map(Caution, sampling_notes(result))
    if count := result["left_processes"]:
        blocks.append(
            Caution.of(
                f"{counted(count, 'run')} left processes running, which were ended and are named "
                "in the log; if they were still computing, make the program wait for them"
            )
        )
    for failure in result["failures"]:
        blocks += _about_failure(failure)
    return blocks


def _heading(name: str, result: Json) -> str:
    return with_unit(name, result["units"].get(name))


def _numbers_of(group: Json) -> str:
    numbers = join_names(map(str, group["runs"][:_MOST_NAMED_RUNS]))
    return f"{numbers}, ..." if group["count"] > _MOST_NAMED_RUNS else numbers


def _runs_of(group: Json) -> str:
    return f"{counted(group['count'], 'run')} (run {_numbers_of(group)})"


def _about_failure(failure: Json) -> list[Block]:
    numbers = _numbers_of(failure)
    text = f"{counted(failure['count'], 'run')} failed with: {failure['cause']} (run {numbers})."
    blocks: list[Block] = [text]
    if lines := failure["log"].splitlines()[-_MOST_LOG_LINES:]:
        blocks = [f"{text} The first ended with:", Code("\n  ".join(lines), is_command=True)]
    if folder := failure["folder"]:
        blocks.append(f"Its folder is {folder.removeprefix(f'{Path.cwd()}{os.sep}')}.")
    return blocks


def charts(stored: SimulateResult, result: Json) -> Iterator[Chart]:
    runs = stored.runs
    if not len(runs):
        return
    if result["best"]:
        yield _progress(stored, result)
    if len(runs.space) > 1:
        yield _pairs(stored, result)
    for number, name in enumerate(list(runs.outputs)[:_MOST_OUTPUTS], 1):
        values = runs.outputs[name].values
        if np.isfinite(values).any():
            factors = zip(runs.space.factors[:_MOST_FACTORS], runs.points.T, strict=False)
            axis = _axis(_heading(name, result), values)
            panels = [
                Panel(_dots(stored, x, values, result), axis_of(factor), axis)
                for factor, x in factors
            ]
            caption = "Each run against each factor, while the others vary too."
            yield Chart(f"output{number}", name, caption, panels, 3)


def _axis(label: str, values: FloatArray) -> Axis:
    least, most = np.nanmin(values), np.nanmax(values)
    return Axis(label, log=bool(least > 0 and most > _LOG_AXIS_RATIO * least))


def _dots(stored: SimulateResult, x: Array, y: Array, result: Json) -> list[Mark]:
    """A dot for each run, in the colour of its part in the study."""
    is_ok, batches = ~stored.runs.has_failed, stored.records["batch"]
    best_run = result["best"]["run"] if result["best"] else None
    groups = [
        ("earlier", GREY, is_ok & (batches == EARLIER_BATCH)),
        ("design", _series_of_design(result), is_ok & (batches == 0)),
        ("chosen by the model", 0, is_ok & (batches > 0)),
        ("failed", 1, ~is_ok),
        ("best", 2, stored.records["run"] == best_run),
    ]
    marks: list[Mark] = []
    for label, series, is_member in groups:
        rows = np.flatnonzero(is_member & np.isfinite(y))
        if len(rows):
            rows = rows[thinned(len(rows))]
            marks.append(Dots(x[rows], y[rows], label, series, starred=label == "best"))
    return marks


def _series_of_design(result: Json) -> int:
    """The runs that matter least are grey."""
    if not result["goal"]:
        return 0
    return 3 if result["reused"] else GREY


def _progress(stored: SimulateResult, result: Json) -> Chart:
    ((aim, output),) = result["goal"].items()
    numbers, values, gains = stored.records["run"], stored.runs.outputs[output].values, stored.gains
    assert gains is not None
    best = np.maximum.accumulate(gains) * (1 if aim == "maximize" else -1)
    is_known = np.isfinite(best)
    # A staircase: each value holds until the next run.
    steps_x = np.repeat(numbers[is_known], 2)[1:]
    steps_y = np.repeat(best[is_known], 2)[:-1]
    marks = [Line(steps_x, steps_y, "best so far", 2), *_dots(stored, numbers, values, result)]
    panel = Panel(marks, Axis("run"), _axis(_heading(output, result), values))
    caption = "Each run that gave a value, and the best up to it."
    return Chart("progress", "The best value", caption, [panel])


def _pairs(stored: SimulateResult, result: Json) -> Chart:
    factors, points = stored.runs.space.factors, stored.runs.points
    panels = []
    for a, b in itertools.combinations(range(min(len(factors), _MOST_PAIRED_FACTORS)), 2):
        dots = _dots(stored, points[:, a], points[:, b], result)
        panels.append(Panel(dots, axis_of(factors[a]), axis_of(factors[b]), aspect=1))
    caption = "Each pair of factors."
    if len(factors) > _MOST_PAIRED_FACTORS:
        caption = f"Each pair of the first {_MOST_PAIRED_FACTORS} factors."
    return Chart("runs", "Where the runs went", caption, panels, 3)


REPORT = Report(present, answer, charts)
