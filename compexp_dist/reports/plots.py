"""Charts as PNG or SVG. Nothing here touches pyplot, or the caller's own settings."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from compexp_dist.blocks import printable, short
from compexp_dist.charts import (
    GREY,
    Axis,
    Band,
    Bars,
    Boxes,
    Chart,
    Circles,
    Dots,
    Histogram,
    Line,
    Map,
    Mark,
    Panel,
)
from compexp_dist.reports.fonts import Fonts, fonts_for

log = logging.getLogger("compexp")

WIDTH, DOTS_PER_INCH = 9.0, 150
# Okabe and Ito's colours, which the colour-blind can tell apart, and two more.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
_STYLE: Any = {
    "text.parse_math": False,  # A name with two dollar signs is no formula.
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "svg.hashsalt": "compexp",
}
_LONGEST_NAME, _LONGEST_TICK, _LETTERS_PER_INCH = 34, 18, 11


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows it, even if pyplot has never been imported."""
        self.savefig(out := io.BytesIO(), format="png", dpi=100)
        return out.getvalue()


def _fonts(chart: Chart) -> Fonts:
    axes = [axis for p in chart.panels for axis in (p.x, p.y, p.key) if axis]
    texts = [text for axis in axes for text in (axis.label, *(axis.ticks or {}).values())]
    for panel in chart.panels:
        texts += [panel.title, *(getattr(mark, "label", "") for mark in panel.marks)]
        texts += [name for mark in panel.marks for name in getattr(mark, "names", ())]
    return fonts_for(frozenset("".join(map(_text, texts))))


def missing_glyphs(chart: Chart) -> str:
    """The characters of its names that no installed font has."""
    return _fonts(chart).missing


@contextmanager
def _styled(chart: Chart, suffix: str) -> Iterator[None]:
    families, missing = _fonts(chart)
    if missing and suffix != "svg":
        log.warning(
            "no installed font has %s, so the plot shows boxes; install one, such as Noto Sans, "
            "or save it as SVG",
            missing[:10],
        )
    with mpl.rc_context(), warnings.catch_warnings(action="ignore"):
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        mpl.rcParams["font.family"] = families + ["sans-serif"] * bool(missing)
        mpl.rcParams["svg.fonttype"] = "none" if missing else "path"  # Text is left to the viewer.
        yield


def drawn(chart: Chart, suffix: str) -> bytes:
    with _styled(chart, suffix):
        out, undated = io.BytesIO(), {"Date": None} if suffix == "svg" else {}
        _figure(chart).savefig(out, format=suffix, dpi=DOTS_PER_INCH, metadata=undated)
        return out.getvalue()


def figure_of(chart: Chart) -> Figure:
    with _styled(chart, "png"):
        (figure := _figure(chart)).draw_without_rendering()  # Ticks take their style only then.
        return figure


def _figure(chart: Chart) -> Figure:
    columns = 2 if (len(chart.panels), chart.columns) == (4, 3) else chart.columns
    rows = -(-len(chart.panels) // (columns := min(columns, len(chart.panels))))
    height = rows * _height(chart.panels[0], WIDTH / columns) + 0.3
    figure = _Figure((WIDTH, height), layout="constrained")
    if any(panel.key for panel in chart.panels):  # Its labels must not touch the next panel's.
        figure.set_layout_engine("constrained", w_pad=0.12)
    handles: dict[str, Any] = {}
    for i, panel in enumerate(chart.panels, 1):
        handles |= _panel(figure.add_subplot(rows, columns, i), panel, WIDTH / columns)
    if handles:
        names = list(map(_text, handles))
        across = min(5, 95 // (8 + max(map(len, names))))
        figure.legend(
            handles.values(), names, loc="outside lower center", ncols=across, frameon=False
        )
    return figure


def _height(panel: Panel, width: float) -> float:
    """In inches, with its labels."""
    mark = panel.marks[0]
    if isinstance(mark, Boxes):
        return 0.9 + 0.3 * len(mark.names)
    if isinstance(mark, Bars):
        return 1.1 + 0.2 * mark.series_count * len(mark.names)
    if panel.aspect:
        return min(
            (width - 0.7 - isinstance(mark, Map) - 0.6 * bool(panel.key)) * panel.aspect + 0.5, 5.5
        )
    return float(np.clip(0.75 * width, 1.9, 3.2))


def _text(name: str, longest: int = _LONGEST_NAME) -> str:
    name = printable(name).replace("\n", " ")
    return name if len(name) <= longest else f"{name[: longest - 3]}..."


def _panel(axes: Axes, panel: Panel, width: float) -> dict[str, Any]:
    """Returns what goes into the legend."""
    _scale(axes, "x", panel.x)
    _scale(axes, "y", panel.y)
    made = [(getattr(mark, "label", ""), _mark(axes, mark)) for mark in panel.marks]
    for name, axis in (("x", panel.x), ("y", panel.y)):
        if axis.ticks:
            getattr(axes, f"set_{name}ticks")(list(axis.ticks), _labels(axis))
        if axis.limits:
            axes.set(**{f"{name}lim": axis.limits})
    room = (width - 0.7 - 0.6 * bool(panel.key)) * _LETTERS_PER_INCH
    if (labels := _labels(panel.x)) and (len(labels) - 1) * (1 + max(map(len, labels))) > room:
        for tick in axes.get_xticklabels():
            tick.set(rotation=35, rotation_mode="anchor", horizontalalignment="right")
    if panel.key:
        bar = axes.figure.colorbar(made[-1][1], cax=axes.inset_axes((1.04, 0, 0.05, 1)))
        bar.set_ticks(list(panel.key.ticks or ()), labels=_labels(panel.key))
    axes.set_title(_text(panel.title, 60))
    if panel.aspect:
        axes.set_box_aspect(panel.aspect)
        axes.spines[:].set_visible(True)
    return {label: artist for label, artist in made if label and artist is not None}


def _labels(axis: Axis) -> list[str]:
    return [_text(label, _LONGEST_TICK) for label in (axis.ticks or {}).values()]


def _scale(axes: Axes, name: str, axis: Axis) -> None:
    axes.set(**{f"{name}label": _text(axis.label), f"{name}scale": "log" if axis.log else "linear"})
    ruler = getattr(axes, f"{name}axis")
    if axis.log:
        ruler.set_major_locator(_RoundNumbers())
        ruler.set_major_formatter(FuncFormatter(lambda value, _: short(value, 6)))
        ruler.set_minor_formatter(NullFormatter())
    else:
        ruler.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))


class _RoundNumbers(LogLocator):
    """Powers of ten alone would leave a short logarithmic axis without a number."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if not 0 < vmin < vmax or vmax < 5 * vmin:
            return MaxNLocator(4).tick_values(vmin, vmax)
        steps = (1.0, 2.0, 5.0) if vmax < 150 * vmin else (1.0,)
        return LogLocator(subs=steps, numticks=7).tick_values(vmin, vmax)


def _mark(axes: Axes, mark: Mark) -> Any:
    series = getattr(mark, "series", 0)
    colour = "#777777" if series == GREY else _COLOURS[series % len(_COLOURS)]
    match mark:
        case Line(x, y, dashed=dashed, faint=faint):
            style: Any = {"linewidth": 0.7, "alpha": 0.6} if faint else {"linewidth": 1.6}
            return axes.plot(x, y, "--" if dashed else "-", color=colour, **style)[0]
        case Dots(x, y, spans=spans, joined=joined, shades=shades):
            if spans is not None:
                axes.vlines(x, *spans.T, color=colour, linewidth=1, alpha=0.6)
            size = float(np.clip(45 / (1 + len(x)) ** 0.5, 2.2, 5))
            if mark.starred:
                return axes.plot(x, y, "*", color=colour, markersize=13, mec="black", mew=0.6)[0]
            if shades is not None:
                return axes.scatter(x, y, 1.5 * size**2, shades, vmin=0, vmax=1, linewidths=0)
            return axes.plot(x, y, "o-" if joined else "o", color=colour, markersize=size, mew=0)[0]
        case Band(x, low, high):
            return axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        case Histogram(edges, counts):
            return axes.stairs(counts, edges, fill=True, color=colour, alpha=0.55)
        case Circles(centres, width, height):
            shapes = EllipseCollection(
                width, height, 0, units="xy", offsets=centres, offset_transform=axes.transData
            )
            shapes.set(facecolor=colour, alpha=0.2, linewidth=0)
            axes.add_collection(shapes)
        case Boxes(names, figures):
            keys = ("whislo", "q1", "med", "q3", "whishi")
            axes.bxp(
                [dict(zip(keys, row, strict=True)) for row in figures],
                orientation="horizontal",
                showfliers=False,
                widths=0.6,
                patch_artist=True,
                boxprops={"facecolor": "#cce3f0", "edgecolor": colour},
                medianprops={"color": _COLOURS[1], "linewidth": 2},
            )
            axes.set_yticks(range(1, len(names) + 1), list(map(_text, names)))
            axes.invert_yaxis()
        case Bars(names, rows, series_count=series_count):
            at = np.arange(len(names)) + 0.8 * ((series + 0.5) / series_count - 0.5)
            axes.hlines(at, *rows[:, 1:].T, color="#1c2228", linewidth=1.2, zorder=3)
            axes.set_yticks(range(len(names)), list(map(_text, names)))
            axes.set_ylim(len(names) - 0.5, -0.5)
            return axes.barh(at, rows[:, 0], 0.8 / series_count, color=colour, alpha=0.75)
        case Map(values, (left, right, first, last), label):
            image = axes.imshow(
                values, aspect="auto", interpolation="nearest", extent=(left, right, last, first)
            )
            axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=_text(label))
    return None
