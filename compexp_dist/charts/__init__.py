"""What is plotted for people, in no particular medium. Marks of one `series` share a colour."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from compexp_dist.ndarrays import FloatArray

Numbers = FloatArray | Sequence[float]
GREY = -1  # The series of what is only there for comparison.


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
    spans: FloatArray | None = None  # (dot, low or high): an error bar for each
    joined: bool = False
    shades: FloatArray | None = None  # From 0, dark, to 1, in the place of the series' colour.
    starred: bool = False


class Band(NamedTuple):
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
    centres: FloatArray
    width: float
    height: float


class Boxes(NamedTuple):
    """A row for each name: its least value, its three quartiles and its greatest."""

    names: Sequence[str]
    figures: Sequence[Sequence[float]]


class Bars(NamedTuple):
    """A row for each name, from the top: its value, and the ends of its interval."""

    names: Sequence[str]
    figures: FloatArray
    label: str
    series: int
    series_count: int  # How many series share each name's row.


class Map(NamedTuple):
    values: FloatArray  # (y, x)
    extent: tuple[float, float, float, float]  # left, right, the first row's edge, the last's
    label: str


Mark = Line | Dots | Band | Histogram | Circles | Boxes | Bars | Map


class Axis(NamedTuple):
    label: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    ticks: Mapping[float, str] | None = None


class Panel(NamedTuple):
    marks: Sequence[Mark]
    x: Axis
    y: Axis
    title: str = ""
    aspect: float | None = None  # Of its height to its width, if that must be exact.
    key: Axis | None = None  # The scale of the last mark's shades.


class Chart(NamedTuple):
    name: str  # Of its file.
    title: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 2
