"""Word-length patterns: how many words of the dual have each weight, by MacWilliams' identity."""

import itertools
import math
from functools import lru_cache

import numpy as np

from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.ndarrays import Array, IntArray

_CHUNK_RUNS = 1 << 20


@lru_cache(maxsize=8)
def _polynomials(spec: ArraySpec) -> Array:
    """For each weight w of a run in each part: prod (1 + (q - 1) z)^(d - w) (1 - z)^w."""
    rows = []
    for weights in itertools.product(*(range(len(part.factors) + 1) for part in spec.parts)):
        product = np.array([1] + [0] * spec.factors, object)
        for part, weight in zip(spec.parts, weights, strict=True):
            for j in range(len(part.factors)):
                product[1:] = product[1:] + product[:-1] * (-1 if j < weight else part.levels - 1)
        rows.append(product[1:])
    return np.array(rows, np.int64 if math.prod(spec.levels) * spec.runs < 2**63 else object)


def word_lengths(arrays: Arrays) -> Array:
    """(array, length), from length 1. The counts are exact, and Python's own integers if large."""
    spec, (picks, plain, _) = arrays.spec, arrays.written
    table, size = _polynomials(spec), max(1, _CHUNK_RUNS // spec.runs)
    used, found = (plain != 0).astype(np.int32), [table[:0]]
    for start in range(0, len(arrays), size):
        chunk = picks[start : start + size]
        codes = (
            np.zeros((len(chunk), spec.runs), np.int32)
            + np.arange(len(chunk), dtype=np.int32)[:, None]
        )
        for part in spec.parts:
            codes *= len(part.factors) + 1
            for j in part.factors:
                codes += used[chunk[:, j]]
        counts = np.bincount(codes.ravel(), minlength=len(chunk) * len(table)).reshape(
            len(chunk), -1
        )
        found.append(counts.astype(table.dtype) @ table // spec.runs)
    return np.vstack(found)


def strengths(words: Array) -> IntArray:
    """One less than the length of the shortest word (Bailey 1985)."""
    return np.asarray((np.cumsum(words != 0, axis=1) == 0).sum(axis=1))
