"""A model's charts: its slices, and how it predicts the runs that it has not seen."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import GREY, Axis, Band, Chart, Dots, Line, Mark, Panel, padded
from compexp_dist.charts.designs import thinned
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.report import curves
from compexp_dist.kinds.model.report.slices import slices
from compexp_dist.ndarrays import FloatArray
from compexp_dist.stats.independent import Z_95
from compexp_dist.surrogates.prediction import covered

_MOST_ERROR_BARS = 300
_PERCENT_LEVELS = np.array([10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 99])


def charts(model: FittedModel, result: Json) -> Iterator[Chart]:
    yield slices(model)
    if model.curve:
        yield from curves.charts(model, result)
        return
    left_out = model.left_out.prediction
    if np.isfinite(left_out.mean).any():
        yield _left_out(model)
    if model.predictor.has_calibrated_intervals and left_out.sd.any():
        yield _coverage(model)


def _left_out(model: FittedModel) -> Chart:
    rows = thinned(len(model.checked))
    truth = model.checked.responses[rows]
    mean, _, sd = (values[rows] for values in model.left_out.prediction)
    interval = model.left_out.interval(0.95)[:, rows]
    ends = [truth.min(), truth.max()]
    marks: list[Mark] = [
        Line(ends, ends, series=GREY, dashed=True),
        Dots(truth, mean, spans=interval.T if len(truth) <= _MOST_ERROR_BARS else None),
    ]
    limits = _limits(np.concatenate([truth, mean]), interval)
    predicted = Axis("predicted from the other runs", limits=limits)
    panels = [Panel(marks, Axis(model.description.heading), predicted)]
    which = "run" if len(model.checked) == len(model.dataset) else "of a random sample of the runs"
    caption = f"Each {which} is predicted without it, with its 95% interval."
    has_sd = sd > 0
    if has_sd.any():
        scores = (truth - mean)[has_sd] / sd[has_sd]
        marks = [Band(ends, [-Z_95] * 2, [Z_95] * 2, series=GREY), Dots(truth[has_sd], scores)]
        panels.append(Panel(marks, Axis(model.description.heading), Axis("error / sd")))
        share = covered(truth[has_sd], interval[:, has_sd])
        caption += f" {share:.0%} of the errors are within it."
    return Chart("leave-one-out", "Leave one out", caption, panels)


def _limits(values: FloatArray, intervals: FloatArray) -> tuple[float, float] | None:
    """Limits that hold the values. Very wide intervals are cut off, lest they flatten them."""
    least, most = np.nanmin(values), np.nanmax(values)
    low = np.clip(np.nanmin(intervals), 2 * least - most, least)
    high = np.clip(np.nanmax(intervals), most, 2 * most - least)
    return padded(low, high)


def _coverage(model: FittedModel) -> Chart:
    truth, levels, shares = model.checked.responses, _PERCENT_LEVELS, _PERCENT_LEVELS / 100
    percent_covered = [100 * covered(truth, model.left_out.interval(share)) for share in shares]
    chance = 100 * Z_95 * np.sqrt(shares * (1 - shares) / len(truth))
    marks: list[Mark] = [
        Band(levels, (levels - chance).clip(0), (levels + chance).clip(0, 100), series=GREY),
        Line([0, 100], [0, 100], series=GREY, dashed=True),
        Dots(levels, percent_covered, joined=True),
    ]
    panel = Panel(marks, Axis("level of the interval, %"), Axis("left-out runs within it, %"))
    caption = (
        "Honest intervals hold as many runs as they promise, to within the grey band of chance. "
        "Above it they are wider than they need be, and below it too narrow."
    )
    return Chart("coverage", "Coverage", caption, [panel])
