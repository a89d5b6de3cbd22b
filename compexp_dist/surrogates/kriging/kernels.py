"""The correlation of two points, as a function of s, the sum of theta times their squared gaps."""

from typing import Any, Literal, NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, elementary, simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import FloatArray

KernelName = Literal["gaussian", "matern32", "matern52"]

_NEGLIGIBLE = 1e-35  # Less changes no digit, and risks slow subnormal numbers.


class Curve(NamedTuple):
    """(constant + linear a + square a^2) exp(-a), where a = sqrt(rate s), or s if the rate is 0."""

    rate: float
    constant: float
    linear: float = 0.0
    square: float = 0.0


CORRELATIONS: dict[KernelName, Curve] = {
    "gaussian": Curve(0.0, 1.0),
    "matern32": Curve(3.0, 1.0, 1.0),
    "matern52": Curve(5.0, 1.0, 1.0, 1 / 3),
}
SLOPES: dict[KernelName, Curve] = {  # The derivatives in s.
    "gaussian": Curve(0.0, -1.0),
    "matern32": Curve(3.0, -3 / 2),
    "matern52": Curve(5.0, -5 / 6, -5 / 6),
}


class Sites:
    """A design, laid out to be compared with many points.

    Its runs are scaled by the roots of theta, and cut into *panels* of one vector's worth each.
    """

    def __init__(
        self, design: FloatArray, theta: FloatArray, tiling: cpu.Tiling | None = None
    ) -> None:
        self._count = len(design)
        self._scales = np.sqrt(theta)
        self._lanes = (tiling or cpu.tiling()).strip
        width, factors = len(self._lanes), len(theta)
        padded = self._padded(design * self._scales)
        self._panels = simd.aligned((len(padded) // width, factors, width), np.float64)
        self._panels[...] = padded.reshape(-1, width, factors).swapaxes(1, 2)

    def matrix(self, points: FloatArray, curve: Curve, triangle: bool = False) -> FloatArray:
        """The curve's values as (point, site). A `triangle` has 0 to the left of the diagonal."""
        shape = (len(points), self._count)
        out = np.zeros(shape) if triangle else np.empty(shape)
        edge = np.empty(len(self._lanes))
        _fill(self._scaled(points), self._panels, self._lanes, tuple(curve), triangle, edge, out)
        return out

    def weighted_sums(self, points: FloatArray, curve: Curve, weights: FloatArray) -> FloatArray:
        """The `matrix` times the weights, without forming it."""
        out = np.empty(len(points))
        weights = self._padded(weights)
        _sum(self._scaled(points), self._panels, self._lanes, tuple(curve), weights, out)
        return out

    def _scaled(self, points: FloatArray) -> FloatArray:
        return np.multiply(points, self._scales, order="C")

    def _padded(self, values: FloatArray) -> FloatArray:
        zeros = np.zeros((-len(values) % len(self._lanes), *values.shape[1:]))
        return np.concatenate([values, zeros])


@kernel
def _fill(
    points: FloatArray,
    panels: FloatArray,
    lanes: cpu.Constant,
    curve: tuple[float, ...],
    triangle: bool,
    edge: FloatArray,
    out: FloatArray,
) -> None:
    """`edge` is room for the last panel's values, of which only some belong in `out`."""
    width = out.shape[1]
    for i in range(len(points)):
        first = i // len(lanes) if triangle else 0
        for panel in range(first, len(panels)):
            start = panel * len(lanes)
            values = _values(points, i, panels, panel, lanes, curve)
            if start + len(lanes) <= width:
                simd.store(out, i * width + start, values)
            else:
                simd.store(edge, 0, values)
                simd.copy(edge[: width - start], out[i, start:])
        for j in range(first * len(lanes), i if triangle else 0):
            out[i, j] = 0.0


@kernel
def _sum(
    points: FloatArray,
    panels: FloatArray,
    lanes: cpu.Constant,
    curve: tuple[float, ...],
    weights: FloatArray,
    out: FloatArray,
) -> None:
    for i in range(len(points)):
        sums = simd.splat(0.0, lanes)
        for panel in range(len(panels)):
            values = _values(points, i, panels, panel, lanes, curve)
            sums = simd.fma(values, simd.load(weights, panel * len(lanes), lanes), sums)
        out[i] = simd.total(sums)


@inline
def _values(
    points: FloatArray,
    i: int,
    panels: FloatArray,
    panel: int,
    lanes: cpu.Constant,
    curve: tuple[float, ...],
) -> Any:
    """The curve between point i and each site of a panel."""
    factors = points.shape[1]
    s = simd.splat(0.0, lanes)
    for k in range(factors):
        # Gap by gap: expanding the square would lose the digits of close points.
        gap = simd.load(panels, (panel * factors + k) * len(lanes), lanes)
        gap = gap - simd.like(points[i, k], gap)
        s = simd.fma(gap, gap, s)
    a, decay = decayed(curve, s)
    return polynomial(curve, a) * decay


@inline
def decayed(curve: tuple[float, ...], s: Any) -> tuple[Any, Any]:
    """A `Curve`'s a and exp(-a), which its slope shares."""
    a = simd.sqrt(simd.like(curve[0], s) * s) if curve[0] else s
    return a, unless_negligible(elementary.exp(simd.maximum(-a, simd.like(-700.0, a))))


@inline
def polynomial(curve: tuple[float, ...], a: Any) -> Any:
    rate, constant, linear, square = curve
    if not rate:
        return simd.like(constant, a)
    rest = simd.fma(a, simd.like(square, a), simd.like(linear, a))
    return simd.fma(a, rest, simd.like(constant, a))


@inline
def unless_negligible(values: Any) -> Any:
    return simd.zero_below(values, simd.like(_NEGLIGIBLE, values))
