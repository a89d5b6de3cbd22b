"""Slices through a model: its prediction along each factor, from the middle of its runs."""

import numpy as np

from compexp_dist.charts import GREY, Axis, Band, Chart, Dots, Line, Mark, Panel, Rule, padded
from compexp_dist.charts.curves import axis_along
from compexp_dist.charts.designs import axis_of, thinned
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.ndarrays import FloatArray, spread_evenly
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category

_MOST_SLICES, _POINTS_IN_A_SLICE = 12, 200
_POINTS_FOR_RANKING = 7
_ALWAYS_SHOWN, _LEAST_SHARE = 9, 0.02  # Of more factors, one is left out if it does so little.
_MOST_DOTTED_LEVELS = 40
_MOST_POINTS_OF_A_CURVE = 500
_LEVELS_OF_A_CURVE = ("its low end", "its middle", "its high end")
_MOST_SPANS_TO_A_LIMIT = 2  # One that is further from the slices would flatten them.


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


def _shown_paths(model: FittedModel) -> dict[int, FloatArray]:
    """The path along each factor. Of many, only those along which the prediction changes most."""
    space = model.space
    paths = {k: _path_along(space, model.centre, k) for k in range(len(space))}
    if len(paths) <= _ALWAYS_SHOWN:
        return paths
    changes = np.zeros(len(paths))
    for k, path in paths.items():
        means = model.surrogate.mean(path[spread_evenly(len(path), _POINTS_FOR_RANKING)])
        changes[k] = np.ptp(means, axis=0).max()
    leaders = np.argsort(-changes, kind="stable")[:_MOST_SLICES].tolist()
    return {k: paths[k] for k in leaders if changes[k] >= _LEAST_SHARE * changes.max()}


def about_centre(model: FittedModel) -> str:
    """The factors that the centre does not have at their medians. Each sentence follows a space."""
    held = model.description.joint.held
    text = "".join(f" {name} is held at {value}." for name, value in held.items())
    if any(isinstance(one, Category) and one.name not in held for one in model.space):
        text += " A category is held at its first value."
    return text


def slices(model: FittedModel) -> Chart:
    space, paths = model.space, _shown_paths(model)
    if model.curve:
        panels = [_curve_panel(model, k, path) for k, path in paths.items()]
        caption = "The curve at three values of each factor, with the others at their medians."
    else:
        panels = _number_panels(model, paths)
        caption = "Along each factor, with the others at their medians, and its 95% band."
    caption += about_centre(model)
    if space.mixture:
        caption += " The other parts of the mixture keep its total."
    if len(paths) < len(space):
        caption += f" Along the other {len(space) - len(paths):,} factors, it changes less."
    title = f"The prediction of {model.response}"
    return Chart("slices", title, caption, panels, columns=3, role="answer")


def _number_panels(model: FittedModel, paths: dict[int, FloatArray]) -> list[Panel]:
    space, dataset = model.space, model.dataset
    forecasts = list(map(model.surrogate.forecast, paths.values()))
    bands = [forecast.interval(0.95, observation=False) for forecast in forecasts]
    low, high = np.hstack(bands).min(), np.hstack(bands).max()
    reach = _MOST_SPANS_TO_A_LIMIT * (high - low)
    ends = [end for end in model.description.limit.ends if low - reach <= end <= high + reach]
    extent = padded(min([low, *ends]), max([high, *ends])) if len(space) > 1 else None
    y_axis = Axis(model.description.heading, limits=extent)

    panels = []
    for (k, path), forecast, band in zip(paths.items(), forecasts, bands, strict=True):
        factor, line, mean = space.factors[k], path[:, k], forecast.prediction.mean
        marks: list[Mark] = [Band(line, *band), Line(line, mean)]
        if 0 < factor.levels <= _MOST_DOTTED_LEVELS:
            marks = [Dots(line, mean, spans=band.T, joined=not space.categories[k])]
        if len(space) == 1:
            rows = thinned(len(dataset))
            marks.append(Dots(dataset.points[rows, 0], dataset.responses[rows], "runs", GREY))
        marks += [Rule(end, False, "limit", series=1) for end in ends]
        panels.append(Panel(marks, axis_of(factor), y_axis))
    return panels


def _curve_panel(model: FittedModel, k: int, path: FloatArray) -> Panel:
    axis, factor = model.arrays["axis"], model.space.factors[k]
    axis = axis[spread_evenly(len(axis), _MOST_POINTS_OF_A_CURVE)]
    points = path[spread_evenly(len(path), len(_LEVELS_OF_A_CURVE))]
    forecast = model.at(axis).forecast(points)
    lows, highs = forecast.interval(0.95)
    marks: list[Mark] = []
    for row, mean in enumerate(forecast.prediction.mean):
        level = row if len(points) > 2 else 2 * row
        marks.append(Band(axis, lows[row], highs[row], series=level))
        marks.append(Line(axis, mean, _LEVELS_OF_A_CURVE[level], level))
    values = factor.labelled(factor.from_unit(points[:, k])).tolist()
    texts = map(str, values) if isinstance(factor, Category) else (f"{v:.4g}" for v in values)
    x_axis = axis_along(model.description.along_heading, axis)
    title = f"{factor.heading}: {', '.join(texts)}"
    return Panel(marks, x_axis, Axis(model.description.heading), title)
