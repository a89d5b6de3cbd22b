"""What is plotted for people, in no particular medium.

A `Chart` is a grid of panels. A `Panel` has two axes and some *marks*, such as lines and dots.
Marks of one `series` share a colour, and a mark with a `label` is listed in the chart's legend.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from compexp_dist.ndarrays import FloatArray

Numbers = FloatArray | Sequence[float]
GREY = -1  # The series of what is only there for comparison.
_MARGIN = 0.05  # The share of an axis that is left free at each end.


class Line(NamedTuple):
    x: Numbers
    y: Numbers
    label: str = ""
    series: int = 0
    dashed: bool = False
    faint: bool = False


class Dots(NamedTuple):
    x: Numbers
    y: Numbers
    label: str = ""
    series: int = 0
    spans: FloatArray | None = None  # The ends of each dot's error bar, as a row.
    joined: bool = False  # Whether a line runs through the dots.
    shades: FloatArray | None = None  # A colour for each dot instead, from 0 for dark to 1.
    starred: bool = False  # Whether the dots are large stars.
    ringed: bool = False  # Whether they are a little larger, and have a dark edge.


class Rule(NamedTuple):
    """A dashed line right across a panel."""

    position: float
    is_vertical: bool
    label: str = ""
    series: int = 0


class Band(NamedTuple):
    """The shaded region between two curves."""

    x: Numbers
    low: Numbers
    high: Numbers
    label: str = ""
    series: int = 0


class Histogram(NamedTuple):
    edges: Numbers
    counts: Numbers
    label: str = ""
    series: int = 0


class Circles(NamedTuple):
    """Discs of one size. They are ellipses if their two diameters, in the axes' units, differ."""

    centres: FloatArray
    width: float
    height: float


class Boxes(NamedTuple):
    """Horizontal box plots, one for each name."""

    names: Sequence[str]
    figures: Sequence[Sequence[float]]  # For each name: minimum, three quartiles and maximum.


class Bars(NamedTuple):
    """Horizontal bars with intervals, one for each name from the top down."""

    names: Sequence[str]
    figures: FloatArray  # For each name: its value, and the two ends of its interval.
    label: str
    series: int
    series_count: int  # How many series share each name's row.


class Map(NamedTuple):
    """A heat map, whose `label` is on its colour bar."""

    values: FloatArray  # A row for each y, and a column for each x.
    extent: tuple[float, float, float, float]  # The edges: left, right, first row, last row.
    label: str


class Label(NamedTuple):
    """A word just to the right of a point."""

    x: float
    y: float
    text: str


Mark = Line | Dots | Label | Rule | Band | Histogram | Circles | Boxes | Bars | Map


class Axis(NamedTuple):
    label: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    ticks: Mapping[float, str] | None = None  # The text at each position, if not automatic.


class Panel(NamedTuple):
    marks: Sequence[Mark]
    x: Axis
    y: Axis
    title: str = ""
    aspect: float | None = None  # The ratio of its height to its width, if that must be exact.
    key: Axis | None = None  # The scale of a colour bar for the last mark's shades.


class Chart(NamedTuple):
    name: str  # The name of its file, without a suffix.
    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 2  # The most panels in a row.
    # Where a page has it: right after the verdict, after the tables, or among the diagnostics.
    role: Literal["answer", "finding", "diagnostic"] = "diagnostic"
    response: str | None = None  # The one output that it shows, on a page of several.


def padded(low: float, high: float) -> tuple[float, float] | None:
    """The limits of an axis for values from low to high, or None if those are equal."""
    margin = _MARGIN * (high - low)
    return (low - margin, high + margin) if margin else None
