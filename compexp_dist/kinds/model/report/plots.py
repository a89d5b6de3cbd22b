"""A model's charts: how it predicts the runs that it has not seen, and slices through it."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import GREY, Axis, Band, Chart, Dots, Line, Mark, Panel
from compexp_dist.charts.designs import axis_of, thinned
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.report import curves
from compexp_dist.kinds.model.result import ModelResult
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.prediction import covered

_MOST_SLICES, _POINTS_IN_A_SLICE = 12, 200
_MOST_DOTTED_LEVELS, _MOST_ERROR_BARS = 40, 300
_MARGIN = 0.05  # The share of an axis that is left free at each end.
_Z_95 = 1.96
_PERCENT_LEVELS = np.array([10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 99])


def charts(stored: ModelResult, result: Json) -> Iterator[Chart]:
    model = stored.model
    if model.curve:
        yield from curves.charts(model, result)
        return
    left_out = model.left_out.prediction
    if np.isfinite(left_out.mean).any():
        yield _left_out(model)
    if model.predictor.has_calibrated_intervals and left_out.sd.any():
        yield _coverage(model)
    yield slices(model)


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
        marks = [Band(ends, [-_Z_95] * 2, [_Z_95] * 2, series=GREY), Dots(truth[has_sd], scores)]
        panels.append(Panel(marks, Axis(model.description.heading), Axis("error / sd")))
        share = covered(truth[has_sd], interval[:, has_sd])
        caption += f" {share:.0%} of the errors are within it."
    return Chart("leave-one-out", "Leave one out", caption, panels)


def _limits(values: FloatArray, intervals: FloatArray) -> tuple[float, float] | None:
    """Limits that hold the values. Very wide intervals are cut off, lest they flatten them."""
    least, most = np.nanmin(values), np.nanmax(values)
    low = np.clip(np.nanmin(intervals), 2 * least - most, least)
    high = np.clip(np.nanmax(intervals), most, 2 * most - least)
    return _with_margin(low, high)


def _with_margin(low: float, high: float) -> tuple[float, float] | None:
    margin = _MARGIN * (high - low)
    return (low - margin, high + margin) if margin else None


def _coverage(model: FittedModel) -> Chart:
    truth, levels, shares = model.checked.responses, _PERCENT_LEVELS, _PERCENT_LEVELS / 100
    percent_covered = [100 * covered(truth, model.left_out.interval(share)) for share in shares]
    chance = 100 * _Z_95 * np.sqrt(shares * (1 - shares) / len(truth))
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


def _path_along(space: Space, centre: FloatArray, k: int) -> FloatArray:
    """Points through the centre along factor k.

    The other parts of a mixture make way, each in proportion to the room that it has.
    """
    factor, line = space.factors[k], np.linspace(0, 1, _POINTS_IN_A_SLICE)
    line = np.unique(factor.placed(line) if factor.levels < len(line) else factor.snapped(line))
    path = np.tile(centre, (len(line), 1))
    path[:, k] = line
    if not space.mixture or k not in space.parts:
        return path
    surplus = space.mixture.surplus(path[:, space.parts])[:, None]
    room = np.where(surplus > 0, centre, 1 - centre)[:, space.parts]
    room[:, space.parts.index(k)] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.nan_to_num(surplus / (room @ space.mixture.widths)[:, None])
    path[:, space.parts] -= shares.clip(-1, 1) * room
    return np.asarray(path[np.abs(shares[:, 0]) <= 1])


def slices(model: FittedModel) -> Chart:
    space, dataset = model.space, model.dataset
    paths = [_path_along(space, model.centre, k) for k in range(min(len(space), _MOST_SLICES))]
    forecasts = list(map(model.surrogate.forecast, paths))
    bands = [forecast.interval(0.95, observation=False) for forecast in forecasts]
    all_ends = np.hstack(bands)
    limits = _with_margin(all_ends.min(), all_ends.max()) if len(space) > 1 else None
    panels = []
    for k, (path, forecast, band) in enumerate(zip(paths, forecasts, bands, strict=True)):
        factor, line, mean = space.factors[k], path[:, k], forecast.prediction.mean
        marks: list[Mark] = [Band(line, *band), Line(line, mean)]
        if 0 < factor.levels <= _MOST_DOTTED_LEVELS:
            marks = [Dots(line, mean, spans=band.T, joined=not space.categories[k])]
        if len(space) == 1:
            rows = thinned(len(dataset))
            marks.append(Dots(dataset.points[rows, 0], dataset.responses[rows], "runs", GREY))
        panels.append(Panel(marks, axis_of(factor), Axis(model.description.heading, limits=limits)))
    caption = "The prediction along each input, with the others at their medians, and its 95% band."
    if space.categories.any():
        caption += " A category is held at its first value."
    if space.mixture:
        caption += " The other parts of the mixture keep its total."
    if len(space) > _MOST_SLICES:
        caption += f" These are the first {_MOST_SLICES}."
    return Chart("slices", "Slices", caption, panels, 2 if len(panels) == 4 else 3)
