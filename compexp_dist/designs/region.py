"""The part of the cube that a restricted domain leaves, as known from a sample of it.

The sample is drawn by importance resampling: points from the domain's Gaussian, or uniform ones,
are weighted by the rest of its intensity. If linear constraints leave too little for chance to hit,
the points come from hit-and-run chains instead. It depends on no seed, so every process finds the
same sample.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.random import stream
from compexp_dist.designs.domain import Domain, mark_allowed, scatter
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

_SAMPLE_SIZE = 2048
_LEAST_SAMPLE_SIZE = 50
_BATCH_SIZE = 1 << 14
_MOST_BATCHES = 64  # Fewer in many factors.
_LEAST_INNER_RADIUS = 1e-7  # For the largest ball inside linear constraints, in the unit cube.
_WALK_ROUNDS = 12
_WALK_STEPS_PER_ROUND = 25  # And two more for each factor.


class NoRoomError(Exception):
    """The domain is empty, or too small to be found."""


@dataclass(frozen=True)
class Region:
    """The part of the cube that a domain leaves. It is sampled only when that is asked for."""

    domain: Domain

    @property
    def places(self) -> FloatArray:
        """A sample of allowed points, spread roughly as the intensity is."""
        return _sample(self.domain).points

    @property
    def share(self) -> float:
        """The share of independent proposals that land where the intensity matters."""
        return _sample(self.domain).effective_share

    @property
    def shape(self) -> FloatArray:
        """A matrix that turns round steps into steps of the region's shape and size."""
        return _covariance_root(self.places)

    @property
    def restricted(self) -> Array:
        """Whether each factor's value decides if a point is allowed."""
        return _restricted_factors(self.domain)

    def allowed(self, points: FloatArray) -> Array:
        """Whether each point lies in the region."""
        return _log_weights(self.domain, np.ascontiguousarray(points)) > -np.inf


def linearly_restricted(space: Space) -> Array:
    """Whether each factor is in a linear constraint or in the mixture."""
    is_restricted = np.asarray(np.reshape(space.rows, (-1, len(space))).any(axis=0))
    is_restricted[space.parts] = True
    return is_restricted


@lru_cache(maxsize=16)
def _restricted_factors(domain: Domain) -> Array:
    """The user's code restricts a factor if drawing it anew takes a sampled point outside."""
    space = domain.space
    points = _sample(domain).points
    is_restricted = linearly_restricted(space)
    if space.predicates:
        new_values = space.placed(np.random.default_rng(0).random(points.shape))
        for k in np.flatnonzero(~is_restricted):
            redrawn = points.copy()
            redrawn[:, k] = new_values[:, k]
            is_restricted[k] = np.isneginf(_log_weights(domain, redrawn)).any()
    return is_restricted


def _covariance_root(points: FloatArray) -> FloatArray:
    """A square root of the points' covariance, in units of the whole cube's, which is 1/12."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    return np.ascontiguousarray(axes * np.sqrt(12 * variances.clip(1e-18)))


def _log_weights(domain: Domain, points: FloatArray) -> FloatArray:
    """The logarithm of the intensity without its Gaussian: -inf at a point that is not allowed.

    The user's code sees only points that the linear constraints allow.
    """
    is_allowed = np.empty(len(points), np.bool_)
    mark_allowed(domain.arrays, points, is_allowed)
    log_weights = np.where(is_allowed, 0.0, -np.inf)
    if domain.needs_python and is_allowed.any():
        log_weights[is_allowed] = domain.log_weight(points[is_allowed])
    return log_weights


def _keep_allowed(domain: Domain, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The allowed ones among the points, and their log weights."""
    log_weights = _log_weights(domain, points)
    is_allowed = log_weights > -np.inf
    return points[is_allowed], log_weights[is_allowed]


def _effective_size(log_weights: FloatArray) -> float:
    """The effective sample size: how many equal weights these are worth."""
    if not log_weights.size:
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())


class _Sample(NamedTuple):
    points: FloatArray
    effective_share: float  # The effective size of the independent proposals, over their number.


@lru_cache(maxsize=16)
def _sample(domain: Domain) -> _Sample:
    random = np.random.default_rng(0)
    points, log_weights, proposals = _propose_independently(domain)
    effective_share = _effective_size(log_weights) / proposals
    least_size = max(_LEAST_SAMPLE_SIZE, 3 * domain.factors)
    can_walk = domain.arrays.limits.size and not domain.space.mixture
    if len(points) < least_size and can_walk:
        walkers = domain.space.placed(_sample_polytope(domain.space, random))
        points, log_weights = _keep_allowed(domain, walkers)
    if len(points) < least_size:
        raise NoRoomError(f"only {len(points)} of {proposals:,} random points were acceptable")
    # Tempering keeps the sample wider than a sharp peak, and the chains that start there climb it.
    while _effective_size(log_weights) < least_size - 1:
        log_weights = log_weights / 2
    return _Sample(_resample(points, log_weights, random), effective_share)


def _propose_independently(domain: Domain) -> tuple[FloatArray, FloatArray, int]:
    """Draw batches of points until the allowed ones are worth a sample, or patience ends.

    Returns the allowed points, their log weights, and how many points were drawn in all.
    """
    random = stream(0, 0, 0)
    most_proposals = _BATCH_SIZE * _MOST_BATCHES // max(1, domain.factors // 8)
    batch = np.empty((_BATCH_SIZE, domain.factors))
    points = np.empty((0, domain.factors))
    log_weights = np.empty(0)
    proposals = 0
    while proposals < most_proposals and _effective_size(log_weights) < _SAMPLE_SIZE:
        scatter(domain.arrays, random, batch)
        batch[...] = domain.space.placed(batch)
        new_points, new_log_weights = _keep_allowed(domain, batch)
        points = np.vstack([points, new_points])
        log_weights = np.concatenate([log_weights, new_log_weights])
        proposals += _BATCH_SIZE
    return points, log_weights, proposals


def _resample(
    points: FloatArray, log_weights: FloatArray, random: np.random.Generator
) -> FloatArray:
    """Choose points by their weights. None is repeated if the weights are all equal."""
    weights = np.exp(log_weights - log_weights.max())
    count = min(_SAMPLE_SIZE, len(points))
    are_unequal = bool(np.ptp(log_weights))
    chosen = random.choice(len(points), count, replace=are_unequal, p=weights / weights.sum())
    return points[chosen]


def _sample_polytope(space: Space, random: np.random.Generator) -> FloatArray:
    """Points of the unit cube that meet linear constraints, however little room those leave.

    The constraints are linear in the user's units, and so not in the cube if it has a log scale.
    The work is done in coordinates that run from 0 to 1 and are linear in those units.
    """
    low, span, is_log = space.scales
    least, most = (np.where(is_log, np.exp(end * is_log), end) for end in (low, low + span))
    factors = len(space)
    user_rows = np.array(space.rows)
    # The polytope is rows x <= limits, with the faces of the cube, and with rows of length 1.
    rows = np.vstack([user_rows * (most - least), np.eye(factors), -np.eye(factors)])
    limits = np.concatenate([space.limits - user_rows @ least, np.ones(factors), np.zeros(factors)])
    lengths = np.linalg.norm(rows, axis=1)
    walkers = _hit_and_run(rows / lengths[:, None], limits / lengths, random)

    values = least + walkers * (most - least)
    scaled = np.where(is_log, np.log(np.where(is_log, values, 1)), values)
    return np.asarray((scaled - low) / span).clip(0, 1)


def _hit_and_run(rows: FloatArray, limits: FloatArray, random: np.random.Generator) -> FloatArray:
    """The ends of many chains from a polytope's centre. A step goes to anywhere on a random chord.

    The directions follow the walkers' own spread, so that they fill even a thin, slanted slab.
    """
    factors = rows.shape[1]
    walkers = np.tile(_chebyshev_centre(rows, limits), (_SAMPLE_SIZE, 1))
    spread = np.eye(factors)
    for _ in range(_WALK_ROUNDS):
        for _ in range(_WALK_STEPS_PER_ROUND + 2 * factors):
            directions = random.normal(size=walkers.shape) @ spread.T
            with np.errstate(divide="ignore"):
                # For each face, 1 over the length of step that would hit it.
                rates = directions @ rows.T / (limits - walkers @ rows.T)
            lengths = random.uniform(1 / rates.min(axis=1), 1 / rates.max(axis=1))
            walkers += (1 - 1e-6) * lengths[:, None] * directions  # They stay strictly inside.
        spread = _covariance_root(walkers)
    return walkers


def _chebyshev_centre(rows: FloatArray, limits: FloatArray) -> FloatArray:
    """The centre of the largest ball within rows x <= limits, where each row has length 1."""
    from scipy.optimize import linprog

    # The variables are the centre, and then the radius, which is to be greatest.
    costs = -np.eye(rows.shape[1] + 1)[-1]
    solution = linprog(costs, np.column_stack([rows, np.ones(len(rows))]), limits)
    if not solution.success:
        raise NoRoomError("no point meets them all")
    centre, radius = solution.x[:-1], solution.x[-1]
    if radius < _LEAST_INNER_RADIUS:
        raise NoRoomError(
            "what they leave has no volume, "
            f"or is under {2 * _LEAST_INNER_RADIUS:g} of the cube thick"
        )
    return np.asarray(centre)
