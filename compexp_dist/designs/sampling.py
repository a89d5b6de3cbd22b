"""Plain sampling of the unit cube. A shape is (points, factors)."""

import numpy as np

from compexp_dist.ndarrays import FloatArray


def uniform(random: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    return random.random(shape)


def latin_hypercube(random: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    cells = random.random(shape).argsort(axis=0)
    return np.asarray((cells + random.random(shape)) / len(cells))


def sobol(random: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    """The first points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    points, factors = shape
    exponent = (points - 1).bit_length()  # SciPy warns of a count that is no power of 2.
    return np.asarray(qmc.Sobol(factors, rng=random).random_base2(exponent)[:points])


SAMPLERS = {"random": uniform, "lhs": latin_hypercube, "sobol": sobol}
