"""Arrays by brute force."""

import itertools

import numpy as np
from scipy.spatial.distance import pdist, squareform

from compexp_dist.designs.orthogonal.field import field


def runs_of(generator, levels):
    tables, runs = field(levels), np.zeros((1, generator.shape[1]), int)
    for row in generator:
        runs = tables.add[tables.multiply[:, None, row], runs].reshape(-1, len(row))
    return runs.astype(int)


def subspaces(levels, rank, factors):
    """A generator of every subspace, in reduced echelon form."""
    for pivots in itertools.combinations(range(factors), rank):
        free = [(i, j) for i, p in enumerate(pivots) for j in range(p, factors) if j not in pivots]
        for values in itertools.product(range(levels), repeat=len(free)):
            generator = np.zeros((rank, factors), int)
            generator[range(rank), pivots] = 1
            for place, value in zip(free, values, strict=True):
                generator[place] = value
            yield generator


def strength(runs, levels):
    """The largest t for which any t factors show every combination of levels."""
    for t in range(1, runs.shape[1] + 1):
        for chosen in itertools.combinations(range(runs.shape[1]), t):
            if (
                len(as_set(runs[:, chosen]))
                < np.broadcast_to(levels, runs.shape[1])[list(chosen)].prod()
            ):
                return t - 1
    return runs.shape[1]


def arrays(levels, rank, factors, least_strength):
    every = (runs_of(generator, levels) for generator in subspaces(levels, rank, factors))
    return [runs for runs in every if strength(runs, levels) >= least_strength]


def as_set(runs):
    return frozenset(map(tuple, runs.tolist()))


def class_of(runs):
    orders = itertools.permutations(range(runs.shape[1]))
    return min(tuple(sorted(map(tuple, runs[:, order].tolist()))) for order in orders)


def correlation(points, theta):
    return np.exp(-theta * squareform(pdist(points, "sqeuclidean")))


def entropy(points, theta):
    return np.linalg.slogdet(correlation(points, theta))[1]
