"""Charts as PNG or SVG. Nothing here touches pyplot, or the caller's own settings.

This module lays out a chart's panels, with their axes and legend. `marks` draws what is in them.
"""

import io
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from compexp_dist.blocks import short
from compexp_dist.charts import Axis, Bars, Boxes, Chart, Map, Panel
from compexp_dist.reports.fonts import Fonts, fonts_for
from compexp_dist.reports.marks import draw_mark, plot_text

log = logging.getLogger("compexp")

_STYLE: Any = {
    "text.parse_math": False,  # A name with two dollar signs is no formula.
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "svg.hashsalt": "compexp",  # The same chart then gives the same file.
}
_DOTS_PER_INCH = 150

# Lengths in inches.
_FIGURE_WIDTH = 9.0
_LEGEND_HEIGHT = 0.3
_Y_LABELS_WIDTH = 0.7
_X_LABELS_HEIGHT = 0.5
_KEY_WIDTH = 0.6
_MAP_COLOUR_BAR_WIDTH = 1.0
_TALLEST_PANEL = 5.5

# Lengths in characters.
_LETTERS_PER_INCH = 11
_LONGEST_TICK = 18
_LONGEST_TITLE = 60
_LEGEND_LETTERS = 95
_LEGEND_SYMBOL_LETTERS = 8  # The room that an entry takes besides its name.


class _NotebookFigure(Figure):
    """A figure that Jupyter shows, even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def drawn(chart: Chart, suffix: str) -> bytes:
    """The content of a chart's file. `suffix` is "png" or "svg"."""
    metadata = {"Date": None} if suffix == "svg" else {}  # A date would make each file differ.
    image = io.BytesIO()
    with _chart_style(chart, suffix):
        _draw_chart(chart).savefig(image, format=suffix, dpi=_DOTS_PER_INCH, metadata=metadata)
    return image.getvalue()


def figure_of(chart: Chart) -> Figure:
    """A chart as a Matplotlib figure, for the caller to show or change."""
    with _chart_style(chart, "png"):
        figure = _draw_chart(chart)
        figure.draw_without_rendering()  # Ticks take their style only when they are first drawn.
    return figure


def missing_glyphs(chart: Chart) -> str:
    """The characters in a chart that no installed font has."""
    return _fonts_of(chart).missing


def _fonts_of(chart: Chart) -> Fonts:
    characters: set[str] = set()
    for panel in chart.panels:
        for text in _texts_of(panel):
            characters.update(plot_text(text))
    return fonts_for(frozenset(characters))


def _texts_of(panel: Panel) -> Iterator[str]:
    yield panel.title
    for axis in (panel.x, panel.y, panel.key):
        if axis is not None:
            yield axis.label
            yield from (axis.ticks or {}).values()
    for mark in panel.marks:
        yield getattr(mark, "label", "")
        yield getattr(mark, "text", "")
        yield from getattr(mark, "names", ())


@contextmanager
def _chart_style(chart: Chart, suffix: str) -> Iterator[None]:
    """Give Matplotlib our style and the chart's fonts, for the length of the block."""
    fonts = _fonts_of(chart)
    if fonts.missing and suffix != "svg":
        log.warning(
            "no installed font has %s, so the plot shows boxes; install one, such as Noto Sans, "
            "or save it as SVG",
            fonts.missing[:10],
        )
    with mpl.rc_context(), warnings.catch_warnings(action="ignore"):
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        if fonts.missing:  # An SVG file then keeps its text as text, for the viewer's own fonts.
            mpl.rcParams["font.family"] = [*fonts.families, "sans-serif"]
            mpl.rcParams["svg.fonttype"] = "none"
        else:
            mpl.rcParams["font.family"] = list(fonts.families)
            mpl.rcParams["svg.fonttype"] = "path"
        yield


def _draw_chart(chart: Chart) -> Figure:
    rows, columns = _grid_shape(chart)
    panel_width = _FIGURE_WIDTH / columns
    height = rows * _panel_height(chart.panels[0], panel_width) + _LEGEND_HEIGHT
    figure = _NotebookFigure((_FIGURE_WIDTH, height), layout="constrained")
    if any(panel.key for panel in chart.panels):  # A key's labels must not touch the next panel's.
        figure.set_layout_engine("constrained", w_pad=0.12)

    legend: dict[str, Any] = {}
    for number, panel in enumerate(chart.panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        legend |= _draw_panel(axes, panel, panel_width)
    if legend:
        _draw_legend(figure, legend)
    return figure


def _grid_shape(chart: Chart) -> tuple[int, int]:
    """The numbers of rows and of columns of panels."""
    panels = len(chart.panels)
    if panels == 4 and chart.columns == 3:  # A square is better than a row and one left over.
        return 2, 2
    columns = min(chart.columns, panels)
    return math.ceil(panels / columns), columns


def _panel_height(panel: Panel, width: float) -> float:
    """The height in inches of a panel of this width, with its labels."""
    first_mark = panel.marks[0]
    if isinstance(first_mark, Boxes):
        return 0.9 + 0.3 * len(first_mark.names)
    if isinstance(first_mark, Bars):
        return 1.1 + 0.2 * first_mark.series_count * len(first_mark.names)
    if not panel.aspect:
        return float(np.clip(0.75 * width, 1.9, 3.2))
    inner_width = width - _Y_LABELS_WIDTH
    if isinstance(first_mark, Map):
        inner_width -= _MAP_COLOUR_BAR_WIDTH
    if panel.key:
        inner_width -= _KEY_WIDTH
    return min(inner_width * panel.aspect + _X_LABELS_HEIGHT, _TALLEST_PANEL)


def _draw_legend(figure: Figure, artists_by_label: dict[str, Any]) -> None:
    labels = [plot_text(label) for label in artists_by_label]
    entry_letters = _LEGEND_SYMBOL_LETTERS + max(map(len, labels))
    columns = min(5, _LEGEND_LETTERS // entry_letters)
    figure.legend(
        artists_by_label.values(), labels, loc="outside lower center", ncols=columns, frameon=False
    )


def _draw_panel(axes: Axes, panel: Panel, width: float) -> dict[str, Any]:
    """Draw a panel that is `width` inches wide. Returns the artists for the legend, by label."""
    axes.set(xlabel=plot_text(panel.x.label), xscale="log" if panel.x.log else "linear")
    axes.set(ylabel=plot_text(panel.y.label), yscale="log" if panel.y.log else "linear")
    _set_default_ticks(axes.xaxis, is_log=panel.x.log)
    _set_default_ticks(axes.yaxis, is_log=panel.y.log)

    artists = [draw_mark(axes, mark) for mark in panel.marks]

    _set_ticks_and_limits(axes, panel)
    if _are_x_ticks_crowded(panel, width):
        for tick_label in axes.get_xticklabels():
            tick_label.set(rotation=35, rotation_mode="anchor", horizontalalignment="right")
    if panel.key:
        colour_bar = axes.figure.colorbar(artists[-1], cax=axes.inset_axes((1.04, 0, 0.05, 1)))
        colour_bar.set_ticks(list(panel.key.ticks or ()), labels=_tick_labels(panel.key))
    axes.set_title(plot_text(panel.title, _LONGEST_TITLE))
    if panel.aspect:
        axes.set_box_aspect(panel.aspect)
        axes.spines[:].set_visible(True)

    legend = {}
    for mark, artist in zip(panel.marks, artists, strict=True):
        label = getattr(mark, "label", "")
        if label and artist is not None:
            legend[label] = artist
    return legend


def _set_default_ticks(axis: XAxis | YAxis, is_log: bool) -> None:
    if is_log:
        axis.set_major_locator(_RoundLogLocator())
        axis.set_major_formatter(FuncFormatter(lambda value, _: short(value, digits=6)))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))


def _set_ticks_and_limits(axes: Axes, panel: Panel) -> None:
    """Apply those that the panel gives. The limits come second, since ticks may widen an axis."""
    if panel.x.ticks:
        axes.set_xticks(list(panel.x.ticks), _tick_labels(panel.x))
    if panel.x.limits:
        axes.set_xlim(panel.x.limits)
    if panel.y.ticks:
        axes.set_yticks(list(panel.y.ticks), _tick_labels(panel.y))
    if panel.y.limits:
        axes.set_ylim(panel.y.limits)


def _are_x_ticks_crowded(panel: Panel, width: float) -> bool:
    """Whether the labels of the panel's own ticks would touch, if they were level."""
    labels = _tick_labels(panel.x)
    if not labels:
        return False
    inner_width = width - _Y_LABELS_WIDTH
    if panel.key:
        inner_width -= _KEY_WIDTH
    letters_per_gap = 1 + max(map(len, labels))
    return (len(labels) - 1) * letters_per_gap > inner_width * _LETTERS_PER_INCH


def _tick_labels(axis: Axis) -> list[str]:
    return [plot_text(label, _LONGEST_TICK) for label in (axis.ticks or {}).values()]


class _RoundLogLocator(LogLocator):
    """Ticks at round numbers on a logarithmic axis, more finely the shorter it is.

    Powers of ten alone would leave a short axis without a number.
    """

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if not 0 < vmin < vmax or vmax < 5 * vmin:
            return MaxNLocator(4).tick_values(vmin, vmax)
        multiples = (1.0, 2.0, 5.0) if vmax < 150 * vmin else (1.0,)
        return LogLocator(subs=multiples, numticks=7).tick_values(vmin, vmax)
