"""The regression terms under a kriging model."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.surrogates.lattice import Tile

TrendName = Literal["constant", "linear", "quadratic", "trigonometric"]


class Indicator(NamedTuple):
    """A term that is 1 for the runs of one category, and else 0."""

    factor: int
    coordinate: float  # The category's, in the unit interval.
    label: str


@dataclass(frozen=True, eq=False)
class Trend:
    """Monomials, then cos(2 pi h.x) for each frequency h, then the sines, then the indicators."""

    powers: IntArray  # (monomial, factor). The first is the constant.
    frequencies: IntArray  # (frequency, factor)
    indicators: tuple[Indicator, ...] = ()

    @classmethod
    def named(
        cls, name: TrendName, factors: int, frequencies: Sequence[Sequence[int]] | None = None
    ) -> "Trend":
        """The frequencies of a trigonometric trend default to the main effects."""
        constant = np.zeros((1, factors), np.int64)
        no_waves = constant[:0]
        if name == "constant":
            return cls(constant, no_waves)
        linear = np.eye(factors, dtype=np.int64)
        if name == "linear":
            return cls(np.vstack([constant, linear]), no_waves)
        if name == "quadratic":
            quadratic = [a + b for a, b in itertools.combinations_with_replacement(linear, 2)]
            return cls(np.vstack([constant, linear, quadratic]), no_waves)
        if frequencies is None:
            return cls(constant, linear)
        return cls(constant, np.array(frequencies, np.int64).reshape(-1, factors))

    def within(self, space: Space) -> "Trend":
        """The trend with only the terms that these factors can tell apart.

        A category's terms give way to an indicator of each level but its first. The last part of a
        mixture follows from the others, and m values allow powers below m.
        """
        if space.is_continuous or self.terms == 1:
            return self
        is_category = space.categories > 0
        highest_powers = np.where(space.levels, space.levels - 1, 2)
        highest_powers[is_category] = 0
        highest_powers[space.parts[-1:]] = 0
        powers = self.powers[(self.powers <= highest_powers).all(axis=1)]
        frequencies = self.frequencies[~self.frequencies[:, is_category].any(axis=1)]
        return Trend(powers, frequencies, _indicators(space))

    def by_category(self, space: Space, points: FloatArray) -> "Trend":
        """A constant trend gets a constant for each category, if the runs can spare those terms.

        Else a plain shift between categories would make their responses look unrelated.
        """
        wider = replace(self, indicators=_indicators(space))
        if self.terms > 1 or not wider.indicators or 3 * wider.terms > len(points):
            return self
        fewest_runs = min(
            np.unique(points[:, k], return_counts=True)[1].min()
            for k in np.flatnonzero(space.categories)
        )
        is_estimable = fewest_runs > 1 and wider.rank_on(points) == wider.terms
        return wider if is_estimable else self

    @property
    def terms(self) -> int:
        return len(self.powers) + 2 * len(self.frequencies) + len(self.indicators)

    def matrix(self, points: FloatArray) -> FloatArray:
        """The terms' values, as (point, term)."""
        monomials = _monomials(points, self.powers)
        cosines, sines = _waves(points, self.frequencies)
        indicators = [
            np.isclose(points[:, [k]], coordinate) for k, coordinate, _ in self.indicators
        ]
        return np.hstack([monomials, cosines, sines, *indicators])

    @property
    def reporting(self) -> tuple[IntArray, FloatArray]:
        """The order and scale of the terms that users see: sines first, and waves times sqrt(2)."""
        waves = len(self.frequencies)
        counts = [len(self.powers), waves, waves, len(self.indicators)]
        monomials, cosines, sines, indicators = np.split(
            np.arange(self.terms), np.cumsum(counts)[:-1]
        )
        order = np.concatenate([monomials, sines, cosines, indicators])
        return order, np.repeat(np.sqrt([1, 2, 2, 1]), counts)

    def labels(self, names: Sequence[str]) -> list[str]:
        """What users call the terms, in the order of `reporting`."""
        monomials = [_monomial_label(powers, names) for powers in self.powers.tolist()]
        angles = [_angle_label(frequency, names) for frequency in self.frequencies.tolist()]
        waves = [f"{wave}({angle})" for wave in ("sin", "cos") for angle in angles]
        indicators = [f"{names[k]} = {label}" for k, _, label in self.indicators]
        return monomials + waves + indicators

    @property
    def phases(self) -> Array:
        """Each term is the real part of its phase times the product of its `along` each factor."""
        return np.repeat(
            [1, 1, -1j], [len(self.powers), len(self.frequencies), len(self.frequencies)]
        )

    def along(self, factor: int, values: FloatArray) -> Array:
        """Each term's complex part along one factor, as (value, term)."""
        waves = np.exp(2j * np.pi * np.outer(values, self.frequencies[:, factor]))
        return np.hstack([np.power.outer(values, self.powers[:, factor]), waves, waves])

    def rank_on(self, points: FloatArray) -> int:
        """How many of the terms these points can tell apart."""
        matrix = self.matrix(points)
        return int(np.linalg.matrix_rank(matrix, tol=1e-10 * np.sqrt(len(points))))

    def least_squares(
        self, points: FloatArray, responses: FloatArray
    ) -> Callable[[FloatArray], FloatArray]:
        """The trend that is nearest the responses, as a function of new points."""
        coefficients = np.linalg.lstsq(self.matrix(points), responses)[0]
        return lambda new_points: self.matrix(new_points) @ coefficients

    def factorised(self, coefficients: FloatArray, tile: Tile) -> tuple[FloatArray, FloatArray]:
        """Narrow matrices A and B such that A B' is the trend on the tile.

        A wave's angle is the sum of one along the rows and one along the columns, and the formulas
        for the cosine and sine of a sum separate those.
        """
        split = tile.split
        of_monomials, of_cosines, of_sines = np.split(
            coefficients, [len(self.powers), self.terms - len(self.frequencies)]
        )
        cos, sin = _box_waves(tile.axes[:split], self.frequencies[:, :split])
        a = np.hstack(
            [
                of_monomials * _monomials(tile.left, self.powers[:, :split]),
                of_cosines * cos + of_sines * sin,
                of_sines * cos - of_cosines * sin,
            ]
        )
        waves = _box_waves(tile.axes[split:], self.frequencies[:, split:])
        b = np.hstack([_monomials(tile.right, self.powers[:, split:]), *waves])
        # The terms that depend on one side only add up to one column for each side.
        orders = np.vstack([self.powers, self.frequencies, self.frequencies])
        only_left = ~orders[:, split:].any(axis=1)
        only_right = ~orders[:, :split].any(axis=1) & ~only_left
        both = ~(only_left | only_right)
        return (
            np.column_stack([a[:, only_left] @ b[0, only_left], np.ones(len(a)), a[:, both]]),
            np.column_stack([np.ones(len(b)), b[:, only_right] @ a[0, only_right], b[:, both]]),
        )


def _monomial_label(powers: list[int], names: Sequence[str]) -> str:
    """A label such as "load^2 gap"."""
    pairs = zip(powers, names, strict=True)
    parts = [name if power == 1 else f"{name}^{power}" for power, name in pairs if power]
    return " ".join(parts) or "1"


def _angle_label(frequency: list[int], names: Sequence[str]) -> str:
    """A label such as "load - 2 gap"."""
    words = []
    for multiple, name in zip(frequency, names, strict=True):
        if multiple:
            words.append("+" if multiple > 0 else "-")
            words.append(name if abs(multiple) == 1 else f"{abs(multiple)} {name}")
    return " ".join(words).removeprefix("+ ")


def _indicators(space: Space) -> tuple[Indicator, ...]:
    return tuple(
        Indicator(k, level / factor.high, str(factor.labels[level]))
        for k, factor in enumerate(space)
        if isinstance(factor, Category)
        for level in range(1, factor.levels)
    )


def _waves(points: FloatArray, frequencies: IntArray) -> tuple[FloatArray, FloatArray]:
    """The cosines and the sines, each as (point, frequency)."""
    angles = 2 * np.pi * points @ frequencies.T
    cos, sin = np.ones(angles.shape), np.zeros(angles.shape)
    is_nonzero = frequencies.any(axis=1)
    cos[:, is_nonzero] = np.cos(angles[:, is_nonzero])
    sin[:, is_nonzero] = np.sin(angles[:, is_nonzero])
    return cos, sin


def _box_waves(axes: list[FloatArray], frequencies: IntArray) -> tuple[FloatArray, FloatArray]:
    """`_waves` at every point of a box, as a product over its axes, which spares most sines."""
    waves = np.ones((len(frequencies), 1), np.complex128)
    for axis, multiples in zip(axes[::-1], frequencies.T[::-1], strict=True):
        along = np.exp(2j * np.pi * np.outer(multiples, axis))
        waves = (along[:, :, None] * waves[:, None]).reshape(len(waves), len(axis) * waves.shape[1])
    return waves.real.T, waves.imag.T


def _monomials(points: FloatArray, powers: IntArray) -> FloatArray:
    values = np.ones((len(points), len(powers)))
    for term, factor in zip(*np.nonzero(powers), strict=True):
        values[:, term] *= points[:, factor] ** int(powers[term, factor])
    return values
