"""Plain sampling of the unit cube. A shape is (points, factors)."""

import numpy as np

from compexp_dist.ndarrays import FloatArray


def uniform(random: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    return random.random(shape)


def latin_hypercube(random: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    cells = random.random(shape).argsort(axis=0)
    return np.asarray((cells + random.random(shape)) / len(cells))


def sobol(random: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    from scipy.stats import qmc

    drawn = qmc.Sobol(shape[1], rng=random).random_base2((shape[0] - 1).bit_length())
    return np.asarray(drawn[: shape[0]])


SAMPLERS = {"random": uniform, "lhs": latin_hypercube, "sobol": sobol}
