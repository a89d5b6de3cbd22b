"""Families of designs on the unit cube, ours and others', for the suites that compare them."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

import compexp_dist as cx
from compexp_dist.ndarrays import FloatArray

# A family takes the runs, the factors and a seed, and gives a design as (run, factor).
Family = Callable[[int, int, int], FloatArray]


def default(runs: int, factors: int, seed: int) -> FloatArray:
    return cx.design(runs, factors, seed=seed).unit


def optimal(runs: int, factors: int, seed: int, **keys: object) -> FloatArray:
    """One start of our search, which by default is for a maximin Latin hypercube."""
    return cx.optimal_design(runs, factors, seed=seed, starts=1, **keys).unit


def strauss(runs: int, factors: int, seed: int) -> FloatArray:
    """A draw from one short chain, with a strong repulsion."""
    design = cx.strauss_design(
        runs, factors, gamma=1e-6, chains=1, burn_in=100, sweeps=100, seed=seed
    )
    return design.unit


def random_points(runs: int, factors: int, seed: int) -> FloatArray:
    return np.random.default_rng(seed).random((runs, factors))


def latin_hypercube(runs: int, factors: int, seed: int) -> FloatArray:
    return qmc.LatinHypercube(factors, rng=seed).random(runs)


def random_cd(runs: int, factors: int, seed: int) -> FloatArray:
    """A Latin hypercube whose centred discrepancy SciPy has lowered by random swaps."""
    return qmc.LatinHypercube(factors, optimization="random-cd", rng=seed).random(runs)


def sobol(runs: int, factors: int, seed: int) -> FloatArray:
    return qmc.Sobol(factors, rng=seed).random(runs)


def halton(runs: int, factors: int, seed: int) -> FloatArray:
    return qmc.Halton(factors, rng=seed).random(runs)


def lattice(runs: int, factors: int, seed: int) -> FloatArray:
    """A lattice of rank 1, with a random generator."""
    random = np.random.default_rng(seed)
    coprimes = [number for number in range(2, runs) if np.gcd(number, runs) == 1]
    generator = [1, *random.choice(coprimes, factors - 1, replace=False)]
    return (np.outer(np.arange(runs), generator) % runs + 0.5) / runs


def grid(runs: int, factors: int, seed: int, *, has_ends: bool) -> FloatArray:
    """A full grid of about so many runs, with at least three levels.

    If that is twice the runs or more, as it is in many factors, the design is a random part of it.
    The levels reach the ends of each range, or else are the centres of cells.
    """
    count = max(round(runs ** (1 / factors)), 3)
    levels = np.linspace(0, 1, count) if has_ends else (np.arange(count) + 0.5) / count
    points = np.array(list(itertools.product(levels, repeat=factors)))
    if len(points) < 2 * runs:
        return points
    return np.random.default_rng(seed).permutation(points)[:runs]


def one_factor_at_a_time(runs: int, factors: int, seed: int) -> FloatArray:
    """A sweep of each factor in turn, with the others at their centres."""
    design = np.full((runs, factors), 0.5)
    for factor, rows in enumerate(np.array_split(np.arange(runs), factors)):
        design[rows, factor] = np.linspace(0, 1, len(rows))
    return design


def close_pairs(runs: int, factors: int, seed: int) -> FloatArray:
    """Runs that each have a close twin, as finite differences or an optimiser would leave."""
    points = latin_hypercube(runs // 2, factors, seed)
    twins = points + np.random.default_rng(seed).normal(0, 0.005, points.shape)
    return np.vstack([points, twins.clip(0, 1)])


def randomly_oriented(design: FloatArray, seed: int) -> FloatArray:
    """The design with its factors in a random order and direction, since searches end alike."""
    random = np.random.default_rng(seed)
    shuffled = random.permutation(design, axis=1)
    keeps_direction = random.random(design.shape[1]) < 0.5
    return np.where(keeps_direction, shuffled, 1 - shuffled)
