"""A mixture of normal laws that resembles some draws, for proposals."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, softmax

from compexp_dist.ndarrays import FloatArray, IntArray

_MOST_SPLITS = 5  # In a row.
MOST_COMPONENTS = 3 * 2**_MOST_SPLITS + 1  # Of a fitted mixture with a defended one.

_CUT_QUANTILES = (0.2, 0.35, 0.5, 0.65, 0.8)
_MOST_CUT_DIRECTIONS = 16
_PENALTY = 1.5  # Times Akaike's corrected one.
_EM_STEPS = 3
_RIDGE = 1e-10  # As a share of each variance.
_LEAST_VARIANCE = 1e-24
# A share of each component is wider by this ratio, and a share of the whole is the prior.
_WIDE_SHARE, _WIDE_RATIO, _PRIOR_SHARE = 0.1, 1.8, 0.01


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: FloatArray
    means: FloatArray  # (component, coordinate)
    roots: FloatArray  # The Cholesky factor of each covariance.

    @cached_property
    def _inverse_roots(self) -> FloatArray:
        return np.asarray(np.linalg.inv(self.roots), np.float64)

    def log_terms(self, points: FloatArray) -> FloatArray:
        """The log of each weight times its density, less a constant, as (point, component)."""
        white = (points - self.means[:, None]) @ self._inverse_roots.swapaxes(1, 2)
        log_volumes = np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(np.log(self.weights) - log_volumes - np.square(white).sum(axis=2).T / 2)

    def log_density(self, points: FloatArray) -> FloatArray:
        return np.asarray(logsumexp(self.log_terms(points), axis=1))

    @classmethod
    def fitted(cls, points: FloatArray) -> Self:
        points = np.unique(points, axis=0)
        parts = _partition(points, np.arange(len(points)), _MOST_SPLITS).parts
        shares = np.zeros((len(points), len(parts)))
        for component, rows in enumerate(parts):
            shares[rows, component] = 1
        mixture = cls._of_shares(points, shares)
        for _ in range(_EM_STEPS if len(parts) > 1 else 0):
            shares = softmax(mixture.log_terms(points), axis=1)
            counts = shares.sum(axis=0)
            is_kept = counts >= min(points.shape[1] + 2, counts.max())
            mixture = cls._of_shares(points, shares[:, is_kept])
        return mixture

    @classmethod
    def _of_shares(cls, points: FloatArray, shares: FloatArray) -> Self:
        """`shares` is (point, component). A component of few points is widened for its doubt."""
        counts, size = shares.sum(axis=0), points.shape[1]
        means = shares.T @ points / counts[:, None]
        centred = points - means[:, None]
        scatters = (centred * shares.T[:, :, None]).swapaxes(1, 2) @ centred
        covariances = scatters / np.maximum(counts - size - 2, counts / 4)[:, None, None]
        roots = np.asarray(np.linalg.cholesky(_regularised(covariances)), np.float64)
        return cls(counts / counts.sum(), means, roots)

    def with_share_of(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.append((1 - share) * self.weights, share * other.weights),
            np.vstack([self.means, other.means]),
            np.concatenate([self.roots, other.roots]),
        )

    def defended(self) -> "Mixture":
        """The same with heavier tails, and with some of the standard normal law."""
        size = self.means.shape[1]
        wide = Mixture(self.weights, self.means, _WIDE_RATIO * self.roots)
        standard = Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
        return self.with_share_of(wide, _WIDE_SHARE).with_share_of(standard, _PRIOR_SHARE)


def _regularised(covariances: FloatArray) -> FloatArray:
    identity = np.eye(covariances.shape[-1])
    return covariances + identity * (_RIDGE * covariances + _LEAST_VARIANCE)


class _Partition(NamedTuple):
    cost: float
    parts: list[IntArray]


def _partition(points: FloatArray, rows: IntArray, splits_left: int) -> _Partition:
    """Cut the rows in two again and again, and keep only the cuts that pay in the end."""
    part = points[rows]
    whole = _Partition(float(_costs(part, np.ones((1, len(rows))), len(points))[0]), [rows])
    cuts = _cuts(part) if splits_left else np.empty((0, len(rows)))
    if not len(cuts):
        return whole
    is_low = (
        cuts[np.argmin(_costs(part, cuts, len(points)) + _costs(part, 1 - cuts, len(points)))] > 0
    )
    low, high = (_partition(points, rows[side], splits_left - 1) for side in (is_low, ~is_low))
    split = _Partition(low.cost + high.cost, low.parts + high.parts)
    return split if split.cost < whole.cost else whole


def _cuts(points: FloatArray) -> FloatArray:
    """Ways to halve the points, as (cut, point): at quantiles and at the widest gap, along axes."""
    count, size = points.shape
    least = size + 4
    if count < 2 * least:
        return np.empty((0, count))
    centred = points - points.mean(axis=0)
    standard = centred / (centred.std(axis=0) + math.sqrt(_LEAST_VARIANCE))
    longest = np.linalg.eigh(standard.T @ standard)[1][:, -1]
    projections = np.vstack([standard @ longest, standard.T])[:_MOST_CUT_DIRECTIONS]

    ordered = np.sort(projections, axis=1)
    at_gap = least + np.diff(ordered[:, least - 1 : count - least + 1]).argmax(axis=1)
    at_quantiles = (np.array(_CUT_QUANTILES) * count).astype(np.int64).clip(least, count - least)
    ranks = np.column_stack([at_gap, np.tile(at_quantiles, (len(projections), 1))])
    thresholds = np.take_along_axis(ordered, ranks, axis=1)
    cuts = (projections[:, None] < thresholds[..., None]).reshape(-1, count)
    sizes = cuts.sum(axis=1)
    return np.asarray(cuts[(sizes >= least) & (sizes <= count - least)], np.float64)


def _costs(points: FloatArray, members: FloatArray, total: int) -> FloatArray:
    """The negative log-likelihood, with a penalty, of one component for each row of members."""
    size, counts = points.shape[1], members.sum(axis=1)
    centred = points - points.mean(axis=0)
    means = members @ centred / counts[:, None]
    products = (centred[:, :, None] * centred[:, None]).reshape(len(points), -1)
    squares = (members @ products).reshape(-1, size, size) / counts[:, None, None]
    covariances = squares - means[:, :, None] * means[:, None]
    log_volumes = np.linalg.slogdet(_regularised(covariances))[1] / 2
    parameters = (size + 1) * (size + 2) / 2
    penalties = _PENALTY * parameters * counts / np.maximum(counts - size - 2, 1)
    return np.asarray(counts * (log_volumes - np.log(counts / total)) + penalties)
