"""A curve's emulator in words and charts."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import Block, counted, span_in_words
from compexp_dist.charts import GREY, Axis, Band, Chart, Line, Mark, Panel
from compexp_dist.charts.curves import axis_along
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.report.emulator import accuracy, check_runs, trust

_ALIGNMENTS = {
    "centre": "by the middle and the width of their steep part",
    "front": "by their steepest place",
    "quantiles": "by equal shares of their rises and falls",
    "peaks": "by their peaks",
    "extrema": "by their peaks and dips",
    "cycles": "by their swings",
}
_RANKS = {"a well predicted run": 0.25, "a usual run": 0.5, "a hard run": 0.9, "the worst run": 1.0}


def present(result: Json, subject: str) -> list[Block]:
    first, last = result["span"]
    heading = (
        f"Emulator {subject}: a curve of {counted(result['length'], 'point')}, for "
        f"{result['along']} = {span_in_words(first, last)}."
    )
    if result["leave_one_out"]["q2"] is None:
        return [heading, trust(result), *check_runs(result)]
    greatest = result["greatest_error"]
    where = (
        f"The error is greatest at {result['along']} = {greatest['at']:.4g}, with an RMSE of "
        f"{greatest['rmse']:.3g}."
    )
    figures = f"{accuracy(**result['leave_one_out'])} {where}"
    return [heading, trust(result), figures, *check_runs(result), _structure(result)]


def _structure(result: Json) -> str:
    sentences = [f"It predicts {counted(result['components'], 'component')} of the curves."]
    if words := _ALIGNMENTS.get(result["alignment"]):
        sentences.append(f"Those are first aligned {words}.")
    if knee := result["knee"]:
        sentences.append(f"Values beyond {knee:.2g} are modelled by their logarithms.")
    return " ".join(sentences)


def charts(model: FittedModel, result: Json) -> Iterator[Chart]:
    yield _left_out(model)
    yield _errors(model, result)


def _left_out(model: FittedModel) -> Chart:
    checked = model.checked.outputs[model.response]
    truth, axis = checked.values, checked.axis
    mean, (lows, highs) = model.left_out.prediction.mean, model.left_out.interval(0.95)
    by_error = np.argsort(np.square(truth - mean).mean(axis=1))
    x, y = axis_along(model.description.along_heading, axis), Axis(model.description.heading)
    panels = []
    for title, rank in _RANKS.items():
        run = by_error[round(rank * (len(by_error) - 1))]
        marks: list[Mark] = [
            Band(axis, lows[run], highs[run], "95% band"),
            Line(axis, mean[run], "predicted from the other runs"),
            Line(axis, truth[run], "the run", series=1, dashed=True),
        ]
        panels.append(Panel(marks, x, y, title))
    return Chart(
        "answer",
        "Leave one out",
        "Four runs, each predicted without it.",
        panels,
        2,
        role="finding",
    )


def _errors(model: FittedModel, result: Json) -> Chart:
    checked = model.checked.outputs[model.response]
    axis = checked.axis
    expected = np.sqrt(np.square(model.left_out.prediction.sd).mean(axis=0))
    marks: list[Mark] = [
        Line(axis, checked.values.std(axis=0), "sd of the runs", GREY),
        Line(axis, result["errors_along"]["rmse"], "RMSE of runs left out", series=1),
        Line(axis, expected, "the error that it expects", dashed=True),
    ]
    x = axis_along(model.description.along_heading, axis)
    panel = Panel(marks, x, Axis(model.description.heading))
    caption = "The model is weak wherever its error comes near the spread of the runs."
    return Chart("errors", "The error along the curve", caption, [panel])
