"""The true value of a design's criterion, which decides between starts."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from compexp_dist.criteria.catalogue import measure
from compexp_dist.criteria.minimax import minimax
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import FloatArray


def value(problem: Problem, design: FloatArray) -> float:
    """For mindist, phi_p and maxpro, pairs of existing points do not count."""
    name, fixed = problem.criterion, problem.fixed
    if name == "minimax" and problem.region:
        return minimax(design, problem.region.places, problem.region.allowed)
    if name not in ("phi_p", "maxpro") or fixed < 2:
        return float(measure(design[None], [name], problem.theta, fixed)[name][0])
    pairs = np.tril_indices(problem.points, fixed - 1, len(design))
    with np.errstate(divide="ignore"):
        if name == "phi_p":
            return float(np.exp(logsumexp(-50 * np.log(cdist(design[fixed:], design)[pairs])) / 50))
        gaps = (np.abs(np.subtract.outer(x[fixed:], x)[pairs]) for x in design.T)
        mean = logsumexp(-2 * sum(map(np.log, gaps))) - np.log(len(pairs[0]))
    return float(np.exp(mean / problem.factors))
