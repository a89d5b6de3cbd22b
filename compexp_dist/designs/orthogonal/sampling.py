"""The second stage of two-stage sampling (Jourdan 2002, section 3.2): a place in each cell."""

from collections.abc import Sequence

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray

SAMPLINGS = ("corner", "centre", "random", "latin")


def sampled(
    runs: IntArray, levels: Sequence[int], sampling: str, relabel: bool, seed: int
) -> FloatArray:
    """`relabel` first permutes each factor's levels at random, which keeps the strength.

    "latin" is an array-based Latin hypercube, with points at their strata's centres.
    """
    labels, places = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
    if relabel:
        runs = np.column_stack(
            [labels.permutation(q)[column] for q, column in zip(levels, runs.T, strict=True)]
        )
    if sampling == "latin":
        strata = (runs + places.random(runs.shape)).argsort(axis=0).argsort(axis=0)
        return np.asarray((strata + 0.5) / len(runs))
    within = (
        places.random(runs.shape) if sampling == "random" else 0.5 if sampling == "centre" else 0.0
    )
    return np.asarray((runs + within) / np.array(levels))
