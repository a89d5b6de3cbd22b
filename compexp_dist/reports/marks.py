"""Drawing each type of mark on Matplotlib's axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection

from compexp_dist.blocks import printable
from compexp_dist.charts import (
    GREY,
    Band,
    Bars,
    Boxes,
    Circles,
    Dots,
    Histogram,
    Label,
    Line,
    Map,
    Mark,
    Rule,
)

# Okabe and Ito's colours, which the colour-blind can tell apart, and two more.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
_GREY_COLOUR = "#777777"
_BOX_COLOUR = "#cce3f0"
_INTERVAL_COLOUR = "#1c2228"

_LONGEST_NAME = 34
_BARS_HEIGHT = 0.8  # The share of a row that the bars of one name fill together.


def plot_text(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name as a plot can show it: printable, on one line, and cut to `longest`."""
    text = printable(name).replace("\n", " ")
    return text if len(text) <= longest else f"{text[: longest - 3]}..."


def draw_mark(axes: Axes, mark: Mark) -> Any:
    """Draw a mark, and return the artist that stands for it in a legend, or None if none does."""
    match mark:
        case Line():
            return _draw_line(axes, mark)
        case Dots():
            return _draw_dots(axes, mark)
        case Rule(position, is_vertical, series=series):
            draw = axes.axvline if is_vertical else axes.axhline
            return draw(position, color=_colour(series), linestyle="--", linewidth=1.2)
        case Band(x, low, high, series=series):
            return axes.fill_between(x, low, high, color=_colour(series), alpha=0.2, linewidth=0)
        case Histogram(edges, counts, series=series):
            return axes.stairs(counts, edges, fill=True, color=_colour(series), alpha=0.55)
        case Bars():
            return _draw_bars(axes, mark)
        case Label(x, y, text):
            axes.annotate(plot_text(text), (x, y), (6, 0), textcoords="offset points", va="center")
        case Circles():
            _draw_circles(axes, mark)
        case Boxes():
            _draw_boxes(axes, mark)
        case Map():
            _draw_map(axes, mark)
    return None


def _colour(series: int) -> str:
    return _GREY_COLOUR if series == GREY else _COLOURS[series % len(_COLOURS)]


def _draw_line(axes: Axes, line: Line) -> Any:
    weight: Any = {"linewidth": 0.7, "alpha": 0.6} if line.faint else {"linewidth": 1.6}
    pattern = "--" if line.dashed else "-"
    (artist,) = axes.plot(line.x, line.y, pattern, color=_colour(line.series), **weight)
    return artist


def _draw_dots(axes: Axes, dots: Dots) -> Any:
    x, y = dots.x, dots.y
    colour = _colour(dots.series)
    if dots.spans is not None:
        low, high = dots.spans.T
        axes.vlines(x, low, high, color=colour, linewidth=1, alpha=0.6)
    if dots.starred or dots.ringed:
        outline: Any = {"markeredgecolor": "black", "markeredgewidth": 0.6}
        shape, size = ("*", 13) if dots.starred else ("o", 6.5)
        (artist,) = axes.plot(x, y, shape, color=colour, markersize=size, **outline)
        return artist

    diameter = float(np.clip(45 / (1 + len(x)) ** 0.5, 2.2, 5))  # Many dots are smaller than few.
    if dots.shades is not None:
        return axes.scatter(x, y, s=1.5 * diameter**2, c=dots.shades, vmin=0, vmax=1, linewidths=0)
    pattern = "o-" if dots.joined else "o"
    (artist,) = axes.plot(x, y, pattern, color=colour, markersize=diameter, markeredgewidth=0)
    return artist


def _draw_bars(axes: Axes, bars: Bars) -> Any:
    rows = len(bars.names)
    # Each series has its own lane within a name's row.
    lane_centre = (bars.series + 0.5) / bars.series_count - 0.5
    y = np.arange(rows) + _BARS_HEIGHT * lane_centre
    values, low, high = bars.figures.T
    axes.hlines(y, low, high, color=_INTERVAL_COLOUR, linewidth=1.2, zorder=3)
    axes.set_yticks(range(rows), [plot_text(name) for name in bars.names])
    axes.set_ylim(rows - 0.5, -0.5)  # The first name is at the top.
    height = _BARS_HEIGHT / bars.series_count
    return axes.barh(y, values, height, color=_colour(bars.series), alpha=0.75)


def _draw_circles(axes: Axes, circles: Circles) -> None:
    ellipses = EllipseCollection(
        circles.width,
        circles.height,
        angles=0,
        units="xy",
        offsets=circles.centres,
        offset_transform=axes.transData,
    )
    ellipses.set(facecolor=_COLOURS[0], alpha=0.2, linewidth=0)
    axes.add_collection(ellipses)


def _draw_boxes(axes: Axes, boxes: Boxes) -> None:
    statistics = ("whislo", "q1", "med", "q3", "whishi")  # Matplotlib's names for the five numbers.
    axes.bxp(
        [dict(zip(statistics, row, strict=True)) for row in boxes.figures],
        orientation="horizontal",
        showfliers=False,
        widths=0.6,
        patch_artist=True,
        boxprops={"facecolor": _BOX_COLOUR, "edgecolor": _COLOURS[0]},
        medianprops={"color": _COLOURS[1], "linewidth": 2},
    )
    axes.set_yticks(range(1, len(boxes.names) + 1), [plot_text(name) for name in boxes.names])
    axes.invert_yaxis()


def _draw_map(axes: Axes, heat_map: Map) -> None:
    left, right, first_row_edge, last_row_edge = heat_map.extent
    image = axes.imshow(
        heat_map.values,
        aspect="auto",
        interpolation="nearest",
        extent=(left, right, last_row_edge, first_row_edge),
    )
    beside = axes.inset_axes((1.03, 0, 0.04, 1))
    axes.figure.colorbar(image, cax=beside, label=plot_text(heat_map.label))
