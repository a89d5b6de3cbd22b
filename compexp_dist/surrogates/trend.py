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
    """It is 1 for the runs of one category."""

    factor: int
    place: float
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
        unit = np.eye(0 if name == "constant" else factors, factors, dtype=np.int64)
        powers = [np.zeros(factors, np.int64)]
        if name in ("linear", "quadratic"):
            powers += list(unit)
        if name == "quadratic":
            powers += [a + b for a, b in itertools.combinations_with_replacement(unit, 2)]
        waves = (
            unit if frequencies is None else np.array(frequencies, np.int64).reshape(-1, factors)
        )
        return cls(np.array(powers), waves if name == "trigonometric" else unit[:0])

    def within(self, space: Space) -> "Trend":
        """With the terms that these factors can tell apart.

        A category's terms give way to an indicator of each level but its first. The last part of a
        mixture follows from the others, and m values allow powers below m.
        """
        if space.is_continuous or self.terms == 1:
            return self
        below = np.where(space.categories, 1, np.where(space.levels, space.levels, 3))
        below[space.parts[-1:]] = 1
        waves = self.frequencies[~self.frequencies[:, space.categories > 0].any(axis=1)]
        return Trend(self.powers[(self.powers < below).all(axis=1)], waves, _indicators(space))

    def by_category(self, space: Space, points: FloatArray) -> "Trend":
        """A constant trend gets a constant for each category, if the runs can spare those terms.

        Else a plain shift between categories would make their responses look unrelated.
        """
        wider = replace(self, indicators=_indicators(space))
        if self.terms > 1 or not wider.indicators or 3 * wider.terms > len(points):
            return self
        runs = (
            np.unique(points[:, k], return_counts=True)[1] for k in np.flatnonzero(space.categories)
        )
        is_estimable = min(map(min, runs)) > 1 and wider.rank_on(points) == wider.terms
        return wider if is_estimable else self

    @property
    def terms(self) -> int:
        return len(self.powers) + 2 * len(self.frequencies) + len(self.indicators)

    def matrix(self, points: FloatArray) -> FloatArray:
        """(point, term)."""
        marks = (np.isclose(points[:, [k]], place) for k, place, _ in self.indicators)
        return np.hstack(
            [_monomials(points, self.powers), *_waves(points, self.frequencies), *marks]
        )

    @property
    def reporting(self) -> tuple[IntArray, FloatArray]:
        """The order and scale of the terms that users see: sines first, and waves times sqrt(2)."""
        counts = [
            len(self.powers),
            len(self.frequencies),
            len(self.frequencies),
            len(self.indicators),
        ]
        plain, cosines, sines, marks = np.split(np.arange(self.terms), np.cumsum(counts)[:3])
        order = np.concatenate([plain, sines, cosines, marks])
        return order, np.repeat(np.sqrt([1, 2, 2, 1]), counts)

    def labels(self, names: Sequence[str]) -> list[str]:
        """Of the terms that users see."""
        monomials = [
            " ".join(name + f"^{k}" * (k > 1) for k, name in zip(row, names, strict=True) if k)
            for row in self.powers.tolist()
        ]
        angles = [
            " ".join(
                "+-"[k < 0] + f" {abs(k)}" * (abs(k) > 1) + f" {name}"
                for k, name in zip(row, names, strict=True)
                if k
            ).removeprefix("+ ")
            for row in self.frequencies.tolist()
        ]
        waves = (f"{f}({a})" for f in ("sin", "cos") for a in angles)
        marks = (f"{names[k]} = {label}" for k, _, label in self.indicators)
        return ["1", *monomials[1:], *waves, *marks]

    @property
    def phases(self) -> Array:
        """Each term is the real part of its phase times the product of its `along` each factor."""
        return np.repeat(
            [1, 1, -1j], [len(self.powers), len(self.frequencies), len(self.frequencies)]
        )

    def along(self, factor: int, values: FloatArray) -> Array:
        """(value, term), complex."""
        waves = np.exp(2j * np.pi * np.outer(values, self.frequencies[:, factor]))
        return np.hstack([np.power.outer(values, self.powers[:, factor]), waves, waves])

    def rank_on(self, points: FloatArray) -> int:
        """How many of the terms these points can tell apart."""
        matrix = self.matrix(points)
        return int(np.linalg.matrix_rank(matrix, tol=1e-10 * np.sqrt(len(points))))

    def least_squares(self, x: FloatArray, y: FloatArray) -> Callable[[FloatArray], FloatArray]:
        coefficients = np.linalg.lstsq(self.matrix(x), y)[0]
        return lambda new: self.matrix(new) @ coefficients

    def factorised(self, coefficients: FloatArray, tile: Tile) -> tuple[FloatArray, FloatArray]:
        """Narrow A and B such that A B' is the trend on the tile."""
        split = tile.split
        plain, cosine, sine = np.split(
            coefficients, [len(self.powers), self.terms - len(self.frequencies)]
        )
        cos, sin = _box_waves(tile.axes[:split], self.frequencies[:, :split])
        a = np.hstack(
            [
                plain * _monomials(tile.left, self.powers[:, :split]),
                cosine * cos + sine * sin,
                sine * cos - cosine * sin,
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


def _indicators(space: Space) -> tuple[Indicator, ...]:
    return tuple(
        Indicator(k, level / factor.high, str(factor.labels[level]))
        for k, factor in enumerate(space)
        if isinstance(factor, Category)
        for level in range(1, factor.levels)
    )


def _waves(points: FloatArray, frequencies: IntArray) -> tuple[FloatArray, FloatArray]:
    angles, moves = 2 * np.pi * points @ frequencies.T, frequencies.any(axis=1)
    cos, sin = np.ones(angles.shape), np.zeros(angles.shape)
    cos[:, moves], sin[:, moves] = np.cos(angles[:, moves]), np.sin(angles[:, moves])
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
