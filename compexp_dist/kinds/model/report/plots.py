"""A model's charts: how it predicts the runs that it has not seen, and slices through it."""

from collections.abc import Iterator

import numpy as np

from compexp_dist.charts import GREY, Axis, Band, Chart, Dots, Line, Mark, Panel
from compexp_dist.charts.designs import axis_of, thinned
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.result import ModelResult
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.prediction import covered

_SLICES, _POINTS, _DOTTED, _BARS, _Z = 12, 200, 40, 300, 1.96
_LEVELS = np.array([10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 99])


def charts(stored: ModelResult, result: Json) -> Iterator[Chart]:
    model = stored.case
    if np.isfinite(model.left_out.mean).any():
        yield _left_out(model)
    if model.settings.auto and model.left_out.sd.any():
        yield _coverage(model)
    yield slices(model)


def _left_out(model: ModelCase) -> Chart:
    response, some = model.inputs["response"], thinned(len(model.surrogate.points))
    truth, (mean, _, sd) = model.surrogate.responses[some], (v[some] for v in model.left_out)
    ends, interval = [truth.min(), truth.max()], model.left_out_forecast.interval(0.95)[:, some]
    marks: list[Mark] = [
        Line(ends, ends, series=GREY, dashed=True),
        Dots(truth, mean, spans=interval.T if len(truth) <= _BARS else None),
    ]
    predicted = Axis("predicted from the other runs", limits=_limits(interval, truth, mean))
    panels = [Panel(marks, Axis(response), predicted)]
    caption = "Each run is predicted without it, with its 95% interval."
    if (known := sd > 0).any():
        scores = (truth - mean)[known] / sd[known]
        marks = [Band(ends, [-_Z] * 2, [_Z] * 2, series=GREY), Dots(truth[known], scores)]
        panels.append(Panel(marks, Axis(response), Axis("error / sd")))
        caption += f" {covered(truth[known], interval[:, known]):.0%} of the errors are within it."
    return Chart("leave-one-out", "Leave one out", caption, panels)


def _limits(intervals: FloatArray, *values: FloatArray) -> tuple[float, float] | None:
    """A few very wide intervals are cut off, so that they do not flatten all else."""
    every = np.concatenate(values)
    low, high = np.nanmin(every), np.nanmax(every)
    low, high = np.clip(
        [np.nanmin(intervals), np.nanmax(intervals)], 2 * low - high, 2 * high - low
    )
    low, high = min(low, np.nanmin(every)), max(high, np.nanmax(every))
    return (low - room, high + room) if (room := 0.05 * (high - low)) else None


def _coverage(model: ModelCase) -> Chart:
    truth, shares = model.surrogate.responses, _LEVELS / 100
    found = [100 * covered(truth, model.left_out_forecast.interval(share)) for share in shares]
    chance = 100 * _Z * np.sqrt(shares * (1 - shares) / len(truth))
    marks: list[Mark] = [
        Band(_LEVELS, (_LEVELS - chance).clip(0), (_LEVELS + chance).clip(0, 100), series=GREY),
        Line([0, 100], [0, 100], series=GREY, dashed=True),
        Dots(_LEVELS, found, joined=True),
    ]
    panel = Panel(marks, Axis("level of the interval, %"), Axis("left-out runs within it, %"))
    caption = (
        "Honest intervals hold as many runs as they promise, to within the grey band of chance. "
        "Above it they are wider than they need be, and below it too narrow."
    )
    return Chart("coverage", "Coverage", caption, [panel])


def _along(space: Space, centre: FloatArray, k: int) -> FloatArray:
    """Through the centre. The other parts of a mixture make way, each as far as it can."""
    factor, line = space.factors[k], np.linspace(0, 1, _POINTS)
    line = np.unique(factor.placed(line) if factor.levels < _POINTS else factor.snapped(line))
    path = np.where(np.arange(len(centre)) == k, line[:, None], centre)
    if not space.mixture or k not in space.parts:
        return path
    surplus = space.mixture.surplus(path[:, space.parts])[:, None]
    room = np.where(surplus > 0, centre, 1 - centre)[:, space.parts] * np.not_equal(space.parts, k)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.nan_to_num(surplus / (room @ space.mixture.widths)[:, None])
    path[:, space.parts] -= shares.clip(-1, 1) * room
    return np.asarray(path[np.abs(shares[:, 0]) <= 1])


def slices(model: ModelCase) -> Chart:
    centre = model.centre
    paths = [_along(model.space, centre, k) for k in range(min(len(centre), _SLICES))]
    found = list(map(model.forecast, paths))
    bands = [forecast.interval(0.95, observation=False) for forecast in found]
    room = 0.05 * np.ptp(every := np.hstack(bands))
    limits = (every.min() - room, every.max() + room) if room else None
    panels = []
    for k, (path, forecast, band) in enumerate(zip(paths, found, bands, strict=True)):
        factor, line, mean = model.space.factors[k], path[:, k], forecast.prediction.mean
        marks: list[Mark] = [Band(line, *band), Line(line, mean)]
        if 0 < factor.levels <= _DOTTED:
            marks = [Dots(line, mean, spans=band.T, joined=not model.space.categories[k])]
        if len(centre) == 1:
            some = thinned(len(model.surrogate.points))
            marks.append(
                Dots(model.surrogate.points[some, 0], model.surrogate.responses[some], "runs", GREY)
            )
        y = Axis(model.inputs["response"], limits=limits if len(centre) > 1 else None)
        panels.append(Panel(marks, axis_of(factor), y))
    caption = "The prediction along each input, with the others at their medians, and its 95% band."
    caption += " A category is held at its first value." * bool(model.space.categories.any())
    caption += " The other parts of the mixture keep its total." * bool(model.space.mixture)
    caption += f" These are the first {_SLICES}." * (len(centre) > _SLICES)
    return Chart("slices", "Slices", caption, panels, 2 if len(panels) == 4 else 3)
