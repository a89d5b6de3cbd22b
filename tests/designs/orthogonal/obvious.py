"""Arrays by brute force."""

import itertools

import numpy as np
from scipy.spatial.distance import pdist, squareform

from compexp_dist.designs.orthogonal.field import field


def runs_of(generator, levels):
    """Every linear combination of a generator's rows over the finite field, as (run, factor)."""
    tables = field(levels)
    factors = generator.shape[1]
    runs = np.zeros((1, factors), int)
    for row in generator:
        multiples = tables.multiply[:, None, row]
        runs = tables.add[multiples, runs].reshape(-1, factors)
    return runs.astype(int)


def subspaces(levels, rank, factors):
    """A generator of every subspace, in reduced echelon form."""
    for pivots in itertools.combinations(range(factors), rank):
        free_cells = [
            (row, column)
            for row, pivot in enumerate(pivots)
            for column in range(pivot, factors)
            if column not in pivots
        ]
        for entries in itertools.product(range(levels), repeat=len(free_cells)):
            generator = np.zeros((rank, factors), int)
            generator[range(rank), pivots] = 1
            for cell, entry in zip(free_cells, entries, strict=True):
                generator[cell] = entry
            yield generator


def strength(runs, levels):
    """The largest t for which any t factors show every combination of levels."""
    factors = runs.shape[1]
    factor_levels = np.broadcast_to(levels, factors)
    for t in range(1, factors + 1):
        for columns in itertools.combinations(range(factors), t):
            combinations = factor_levels[list(columns)].prod()
            if len(as_set(runs[:, columns])) < combinations:
                return t - 1
    return factors


def arrays(levels, rank, factors, least_strength):
    """The runs of every linear array of this size that has at least this strength."""
    candidates = (runs_of(generator, levels) for generator in subspaces(levels, rank, factors))
    return [runs for runs in candidates if strength(runs, levels) >= least_strength]


def as_set(runs):
    return frozenset(map(tuple, runs.tolist()))


def _sorted_runs(runs):
    return tuple(sorted(map(tuple, runs.tolist())))


def class_of(runs):
    """A form that two arrays share if they differ only in the order of their runs and factors."""
    orders = itertools.permutations(range(runs.shape[1]))
    return min(_sorted_runs(runs[:, order]) for order in orders)


def correlation(points, theta):
    return np.exp(-theta * squareform(pdist(points, "sqeuclidean")))


def entropy(points, theta):
    """The logarithm of the determinant of the points' correlations."""
    return np.linalg.slogdet(correlation(points, theta))[1]
