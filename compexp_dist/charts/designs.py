"""The charts of a design, which several kinds share.

Points are plotted in the unit cube, and the axes are labelled in the user's units. The first
`fixed_runs` points of a design are existing ones, which are grey.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from compexp_dist.blocks import label, short
from compexp_dist.charts import GREY, Axis, Chart, Circles, Dots, Histogram, Mark, Panel
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Discrete
from compexp_dist.space.distributions import Distributed
from compexp_dist.space.factors import Factor

MOST_DOTS = 2000

_MAX_PROJECTED_FACTORS = 5
_MAX_MARGINS = 12
_MAX_COLOURED_LEVELS = 8
_MAX_BARS = 40
_MAX_LEVEL_TICKS = 12

# These are shares of an axis.
_AXIS_PADDING = 0.03
_LEAST_TICK_GAP = 0.16
_LEAST_BAR_HALF_WIDTH = 0.004

_CASE_AXIS_LABEL = "case"


def thinned(count: int, most: int = MOST_DOTS) -> slice:
    """A slice that takes at most `most` of `count` items, evenly spaced."""
    step = max(math.ceil(count / most), 1)
    return slice(None, None, step)


# The axis of a factor


def axis_of(factor: Factor, low: float = 0.0, high: float = 1.0) -> Axis:
    """A factor's axis over the unit interval, or over the part of it from `low` to `high`."""
    padding_share = _AXIS_PADDING
    if factor.levels:  # The bars at the first and last levels need room too.
        padding_share = max(_AXIS_PADDING, 0.3 / factor.levels)
    padding = (high - low) * padding_share

    positions = _tick_positions(factor, low, high)
    values = factor.from_unit(positions)
    if isinstance(factor, Category):
        texts = [str(category) for category in factor.labelled(values)]
    else:
        digits = _tick_digits(values)
        texts = [short(value, digits) for value in values]
    ticks = dict(zip(positions.tolist(), texts, strict=True))
    return Axis(factor.heading, limits=(low - padding, high + padding), ticks=ticks)


def _tick_positions(factor: Factor, low: float, high: float) -> FloatArray:
    """Where in the unit interval a factor's axis has its ticks."""
    if isinstance(factor, Category):
        return _level_positions(factor)[thinned(factor.levels, _MAX_LEVEL_TICKS)]
    if isinstance(factor, Discrete) and factor.levels <= _MAX_LEVEL_TICKS:
        levels = _level_positions(factor)
        if np.diff(levels).min() > _LEAST_TICK_GAP:
            return levels
    if not factor.is_bounded:  # A distribution whose ends are infinite.
        return np.asarray(low + (high - low) * np.array([0.05, 0.5, 0.95]))

    positions = np.linspace(low, high, 3)
    if factor.log:  # Powers of ten are better, if there are several.
        log_low, log_high = np.log10(factor.from_unit(np.array([low, high])))
        exponents = np.arange(np.ceil(log_low), log_high + 1e-9)
        if len(exponents) > 1:
            positions = factor.to_unit(10 ** exponents[thinned(len(exponents), most=4)])
    return np.unique(factor.snapped(positions))


def _level_positions(factor: Discrete) -> FloatArray:
    return factor.place_at(np.arange(factor.levels))


def _tick_digits(values: FloatArray) -> int:
    """The fewest significant digits, from 3, that put each tick within 5% of the step to the next.

    That is enough to tell the ticks apart, too.
    """
    tolerance = np.abs(np.gradient(values)) / 20
    for digits in range(3, 15):
        rounded = np.array([float(short(value, digits)) for value in values])
        if (np.abs(rounded - values) <= tolerance).all():
            return digits
    return 15


# Scatter plots


def projections(
    title: str, design: FloatArray, space: Space, fixed_runs: int = 0, shaded: bool = False
) -> Chart:
    """Scatter plots of a design, one for each pair of its first few factors.

    With `shaded`, a third factor colours the dots. That suits an orthogonal array, whose pairs
    would otherwise all look alike.
    """
    if len(space) == 1:
        return _one_factor_chart(title, design, space.factors[0], fixed_runs)

    factor_count = min(len(space), _MAX_PROJECTED_FACTORS)
    pairs = list(itertools.combinations(range(factor_count), 2))
    if shaded and len(space) > 2:
        panels = [_shaded_panel(design, space, pair) for pair in pairs]
    else:
        panels = [_pair_panel(design, space, fixed_runs, pair) for pair in pairs]
    columns = 3 if len(pairs) < 10 or shaded else 4
    return Chart("design", title, _projections_caption(design, space), panels, columns)


def _one_factor_chart(title: str, design: FloatArray, factor: Factor, fixed_runs: int) -> Chart:
    on_a_line = np.column_stack([design, np.zeros(len(design))])
    panel = Panel(
        _design_dots(on_a_line, fixed_runs), axis_of(factor), Axis(ticks={0: ""}), aspect=0.1
    )
    return Chart("design", title, "Its points along the one factor.", [panel])


def _projections_caption(design: FloatArray, space: Space) -> str:
    if len(space) > _MAX_PROJECTED_FACTORS:
        caption = f"Each pair of the first {_MAX_PROJECTED_FACTORS} factors."
    elif len(space) > 2:
        caption = "Each pair of factors."
    else:
        caption = "Each dot is a run."
    if any(isinstance(factor, Distributed) for factor in space.factors[:_MAX_PROJECTED_FACTORS]):
        caption += " The axis of a distribution is even in probability."
    if len(design) > MOST_DOTS:
        caption += f" At most {MOST_DOTS:,} points are shown."
    return caption


def _pair_panel(design: FloatArray, space: Space, fixed_runs: int, pair: tuple[int, int]) -> Panel:
    """A pair of factors. The first category that has few enough values colours the dots."""
    x_axis, y_axis = (axis_of(space.factors[column]) for column in pair)
    points = design[:, pair]
    for column, factor in enumerate(space):
        if isinstance(factor, Category) and factor.levels <= _MAX_COLOURED_LEVELS:
            marks = _dots_by_category(points, fixed_runs, factor, design[:, column])
            return Panel(marks, x_axis, y_axis, aspect=1)
    return Panel(_design_dots(points, fixed_runs), x_axis, y_axis, aspect=1)


def _shaded_panel(design: FloatArray, space: Space, pair: tuple[int, int]) -> Panel:
    """A pair of factors, shaded by the first other factor."""
    third = next(column for column in range(len(space)) if column not in pair)
    x_axis, y_axis, key = (axis_of(space.factors[column]) for column in (*pair, third))
    x, y, shades = design[thinned(len(design))][:, (*pair, third)].T
    title = f"shaded by {key.label}"
    return Panel([Dots(x, y, shades=shades)], x_axis, y_axis, title, aspect=1, key=key)


def _design_dots(points: FloatArray, fixed_runs: int) -> list[Mark]:
    """The dots of points in two dimensions, with the existing ones told from the new."""
    if not fixed_runs:
        return [_thinned_dots(points)]
    return [
        _thinned_dots(points[:fixed_runs], "existing", GREY),
        _thinned_dots(points[fixed_runs:], "new"),
    ]


def _dots_by_category(
    points: FloatArray, fixed_runs: int, category: Category, category_column: FloatArray
) -> list[Mark]:
    """Like `_design_dots`, but the new points have a series for each value of a category."""
    marks: list[Mark] = []
    if fixed_runs:
        marks.append(_thinned_dots(points[:fixed_runs], "existing", GREY))
    sample = thinned(len(points) - fixed_runs)
    new_points = points[fixed_runs:][sample]
    levels = category.level_at(category_column[fixed_runs:][sample])
    for level, name in enumerate(category.labels):
        x, y = new_points[levels == level].T
        marks.append(Dots(x, y, f"{category.name} = {name}", series=level))
    return marks


def _thinned_dots(points: FloatArray, name: str = "", series: int = 0) -> Dots:
    x, y = points[thinned(len(points))].T
    return Dots(x, y, name, series)


def with_circles(
    title: str, design: FloatArray, space: Space, fixed_runs: int, reach: FloatArray
) -> Chart:
    """A design in two factors, with a circle around each point.

    Points interact within `reach` along each factor. That is each circle's diameter, so the circles
    of two points overlap if those interact. Of a large design, only a square in the middle is
    shown, of a size to hold about `MOST_DOTS` points.
    """
    half_side = min(0.5, (MOST_DOTS / len(design)) ** 0.5 / 2)
    centre = np.median(design, axis=0).clip(half_side, 1 - half_side)
    is_inside = (np.abs(design - centre) <= half_side + 1e-12).all(axis=1)
    points = design[is_inside]
    fixed_inside = is_inside[:fixed_runs].sum()

    x_axis, y_axis = (
        axis_of(factor, middle - half_side, middle + half_side)
        for factor, middle in zip(space, centre, strict=True)
    )
    width, height = reach
    circles = Circles(points[thinned(len(points), most=5 * MOST_DOTS)], width, height)
    panel = Panel([circles, *_design_dots(points, fixed_inside)], x_axis, y_axis, aspect=1)
    caption = "Each circle has half the radius, so two that overlap are a close pair."
    if half_side < 0.5:
        caption += " This is the middle of the design."
    return Chart("design", title, caption, [panel])


# Histograms


def margins(design: FloatArray, space: Space, fixed_runs: int) -> Chart:
    """A histogram of a design along each of its first few factors, with a rug of its points."""
    panels = [
        _margin_panel(factor, design[:, column], fixed_runs)
        for column, factor in enumerate(space.factors[:_MAX_MARGINS])
    ]
    caption = "Its points along each factor alone: counted above, and one by one below."
    if len(space) > _MAX_MARGINS:
        caption += f" These are the first {_MAX_MARGINS}."
    return Chart("margins", "Margins", caption, panels, columns=4 if len(space) > 3 else 3)


def _margin_panel(factor: Factor, positions: FloatArray, fixed_runs: int) -> Panel:
    bins = _level_bar_edges(factor, len(positions)) or _bin_count(len(positions))
    counts, edges = np.histogram(positions, bins, range=(0, 1))
    rug_height = -0.08 * counts.max()  # A little below the bars.
    rug = np.column_stack([positions, np.full(len(positions), rug_height)])
    marks = [Histogram(edges, counts.tolist(), series=GREY), *_design_dots(rug, fixed_runs)]
    return Panel(marks, axis_of(factor), Axis("points"))


def _bin_count(points: int) -> int:
    """A number of bins near the square root of the number of points.

    One that divides the points is preferred, so that a Latin hypercube looks flat.
    """
    usual = int(np.clip(points**0.5, 4, _MAX_BARS))
    for bins in range(usual, 2 * usual):
        if points % bins == 0:
            return bins
    return usual


def _level_bar_edges(factor: Factor, points: int) -> list[float] | None:
    """The edges of a narrow bar at each level of a factor, if they are few and far enough apart.

    The bins between the bars stay empty.
    """
    if not isinstance(factor, Discrete) or factor.levels > min(points, _MAX_BARS):
        return None
    levels = _level_positions(factor)
    half_width = min(np.diff(levels).min() / 3, 0.25 / factor.levels)
    if half_width <= _LEAST_BAR_HALF_WIDTH:
        return None
    return list(np.column_stack([levels - half_width, levels + half_width]).ravel())


# Results across the cases of a job


def abscissa(cases: Sequence[Json]) -> tuple[Axis, list[float], list[str]]:
    """Choose what to plot a job's cases against: the varied number that takes the most values.

    Returns its axis, each case's value of it, and a label of each case's other parameters. If no
    number is varied, the cases are plotted against their own numbers.
    """
    parameters_by_case = [case["parameters"] for case in cases]
    numeric_columns = {}
    for key in parameters_by_case[0]:
        values = [parameters.get(key) for parameters in parameters_by_case]
        if all(type(value) in (int, float) for value in values):  # A bool does not count.
            numeric_columns[key] = values
    if not numeric_columns:
        return Axis(_CASE_AXIS_LABEL), list(range(len(cases))), [""] * len(cases)

    x_key = max(numeric_columns, key=lambda key: len(set(numeric_columns[key])))
    x = numeric_columns[x_key]
    spans_two_decades = 0 < 100 * min(x) <= max(x)
    other_parameters = [
        label({key: value for key, value in parameters.items() if key != x_key})
        for parameters in parameters_by_case
    ]
    return Axis(x_key, log=spans_two_decades), x, other_parameters


def with_spans(rows: Sequence[Sequence[float]], name: str, series: int, x: Axis) -> list[Mark]:
    """Dots with error bars, from rows of a position on the axis `x`, a value and its interval.

    A line joins the dots, unless the axis only numbers the cases. No rows give no marks.
    """
    if not rows:
        return []
    table = np.array(sorted(map(list, rows)))
    positions, values, intervals = table[:, 0], table[:, 1], table[:, 2:]
    joined = x.label != _CASE_AXIS_LABEL
    return [Dots(positions, values, name, series, spans=intervals, joined=joined)]
