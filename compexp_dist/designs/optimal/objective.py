"""The true value of a design's criterion, which decides between starts."""

import numpy as np

from compexp_dist.criteria.catalogue import measure, merit
from compexp_dist.criteria.categories import embedded
from compexp_dist.criteria.distances import (
    coverage,
    maxpro,
    mesh_ratio,
    mindist,
    neighbour_distances,
    phi_p,
)
from compexp_dist.criteria.minimax import minimax
from compexp_dist.designs.optimal import prediction
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import FloatArray

# These are perfect for any design whose runs are in equally close pairs, or evenly along a line.
EVENNESS_CRITERIA = {"coverage": coverage, "mesh_ratio": mesh_ratio}
EVENNESS_DIGITS = 5  # Past these, their values differ only by the search's precision.
_LEAST_SPREAD = 0.7  # As a share of the best mindist that a start has met.


def value(problem: Problem, design: FloatArray) -> float:
    """The value of the problem's criterion.

    For mindist, phi_p, maxpro and the criteria of evenness, pairs of existing points do not count.
    """
    name, fixed_runs, space = problem.criterion, problem.fixed_runs, problem.space
    if name == prediction.NAME:
        return prediction.value(problem, design)
    if name == "minimax" and problem.region:
        return minimax(design, problem.region.places, problem.region.allowed, space)
    if name in EVENNESS_CRITERIA and fixed_runs:
        return _evenness_of_free_points(problem, design)
    if name == "maxpro" and fixed_runs > 1:
        return float(maxpro(design[None], fixed_runs, space)[0])
    if name == "phi_p" and fixed_runs > 1:
        batch = embedded(design, space.categories)[None]
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(phi_p(batch, mindist(batch, fixed_runs), fixed_runs)[0])
    return float(measure(design[None], [name], problem.theta, fixed_runs, space=space)[name][0])


def _evenness_of_free_points(problem: Problem, design: FloatArray) -> float:
    batch = embedded(design, problem.space.categories)[None]
    distances = neighbour_distances(batch)[:, problem.fixed_runs :]
    with np.errstate(divide="ignore", invalid="ignore"):
        evenness = float(EVENNESS_CRITERIA[problem.criterion](distances)[0])
    return evenness if np.isfinite(evenness) else np.nan


def merits(problem: Problem, designs: list[FloatArray], values: FloatArray) -> FloatArray:
    """Scores that rank the designs of one start, where more is better.

    Evenness counts only if the runs are spread, and between equally even designs spread decides.
    """
    if problem.criterion not in EVENNESS_CRITERIA or problem.total < 2:
        return merit(problem.criterion, values)
    spreads = mindist(embedded(np.array(designs), problem.space.categories), problem.fixed_runs)
    scores = merit(problem.criterion, values.round(EVENNESS_DIGITS)) + 1e-9 * spreads
    return np.where(spreads >= _LEAST_SPREAD * spreads.max(), scores, -np.inf)
