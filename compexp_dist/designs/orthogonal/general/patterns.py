"""What all arrays of a class share: the generalised word-length pattern, and the D-efficiency."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from compexp_dist.compiled.jit import kernel
from compexp_dist.compiled.simd import count_bits
from compexp_dist.designs.orthogonal.general.size import agreement_strides, symmetric_sums
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.regression.terms import contrasts

_SINGULAR_EIGENVALUE = 1e-9
_MAX_MODEL_VALUES = 1 << 21  # In the model matrices of one batch.


def pattern(array: Array, levels: Sequence[int]) -> list[int | float]:
    """An array's pattern, from length 1. For a linear array, these are the numbers of words."""
    scale = array.shape[1] ** 2
    (scaled,) = scaled_patterns(array[None], levels).tolist()
    return [value // scale if value % scale == 0 else value / scale for value in scaled]


def strength_of(words: Sequence[float]) -> int:
    """The number of zeros with which a pattern begins."""
    return next((j for j, count in enumerate(words) if count), len(words))


def scaled_patterns(arrays: Array, levels: Sequence[int], lengths: int | None = None) -> Array:
    """Xu and Wu's (2001) A1, A2, ... times the square of the runs, which makes them whole.

    It gives the first `lengths` of them, or else all, as Python's own integers.
    """
    agreements, pair_counts = _tally_agreements(arrays, levels)
    sorted_levels = tuple(sorted(levels))
    rows = [_polynomial(sorted_levels, agreement)[:lengths] for agreement in agreements.tolist()]
    dtype = object if lengths is None else np.int64
    polynomials = np.array(rows, dtype).reshape(len(rows), -1)
    return np.asarray(pair_counts.astype(dtype) @ polynomials)


def exact_lengths(levels: Sequence[int], runs: int) -> int:
    """How many of the first entries of a scaled pattern a float holds exactly, for any array."""
    most_words = symmetric_sums([q - 1 for q in levels], len(levels))[1:]
    return next((j for j, words in enumerate(most_words) if words * runs**2 >= 2**53), len(levels))


def _tally_agreements(arrays: Array, levels: Sequence[int]) -> tuple[IntArray, IntArray]:
    """The agreements that occur, and how many ordered pairs of runs have each in each array.

    `agreement_strides` gives their code. To count them, a run is held as a set of bits, with one
    for each level of each column. A word of 64 bits has columns of one stride only.
    """
    strides = agreement_strides(levels)
    first_bits = np.empty(len(levels), np.int64)
    word_strides: list[int] = []
    for stride in np.unique(strides).tolist():
        columns = np.flatnonzero(strides == stride)
        bits_per_column = levels[columns[0]]
        first_bits[columns] = 64 * len(word_strides) + bits_per_column * np.arange(len(columns))
        word_strides += [stride] * math.ceil(bits_per_column * len(columns) / 64)
    counts = np.zeros((len(arrays), 1 + int(strides.sum())), np.int64)
    _count_agreements(np.ascontiguousarray(arrays), first_bits, np.array(word_strides), counts)
    present = np.flatnonzero(counts.any(axis=0))
    return present, counts[:, present]


@kernel
def _count_agreements(
    arrays: Array, first_bits: IntArray, word_strides: IntArray, counts: IntArray
) -> None:
    _, factors, runs = arrays.shape
    run_bits = np.empty((len(word_strides), runs), np.int64)
    agreements = np.empty(runs, np.int64)  # Between one run and each earlier one.
    for a in range(len(arrays)):
        for w in range(len(word_strides)):
            for i in range(runs):
                run_bits[w, i] = 0
        for c in range(factors):
            for i in range(runs):
                bit = np.uint32(first_bits[c] + arrays[a, c, i])
                run_bits[bit >> 6, i] |= 1 << (bit & 63)

        for i in range(runs):
            for j in range(i):
                agreements[j] = 0
            for w in range(len(word_strides)):
                for j in range(i):
                    agreements[j] += word_strides[w] * count_bits(run_bits[w, i] & run_bits[w, j])
            for j in range(i):
                counts[a, np.uint32(agreements[j])] += 2
        counts[a, counts.shape[1] - 1] += runs  # Each run agrees with itself in every column.


@lru_cache(maxsize=4096)
def _polynomial(levels: tuple[int, ...], agreement: int) -> list[int]:
    """The coefficients of z, z^2, ... that a pair of runs adds to the scaled pattern.

    It is the product of 1 + (q - 1) z over the columns where they agree, and 1 - z over the rest.
    """
    slopes = []
    for q, columns in sorted(Counter(levels).items()):
        agreement, agreeing = divmod(agreement, columns + 1)
        slopes += [q - 1] * agreeing + [-1] * (columns - agreeing)
    return symmetric_sums(slopes, len(levels))[1:]


def model_terms(levels: Sequence[int], interactions: bool) -> int:
    """The number of terms: a constant, the main effects, and perhaps two-factor interactions."""
    highest_order = 2 if interactions else 1
    return sum(symmetric_sums([q - 1 for q in levels], highest_order))


def d_efficiency_seconds(runs: int, levels: Sequence[int], interactions: bool) -> float:
    terms = model_terms(levels, interactions)
    return 2e-6 + 1.2e-8 * runs * terms + 1.5e-10 * terms**2 * (runs + terms)


def d_efficiencies(arrays: Array, levels: Sequence[int], interactions: bool) -> FloatArray:
    """det(X'X / N)^(1/p) of the model's p terms. A full factorial has 1, and a singular one 0."""
    count, _, runs = arrays.shape
    terms = model_terms(levels, interactions)
    if terms > runs:
        return np.zeros(count)
    if count > 1 and count * runs * terms > _MAX_MODEL_VALUES:
        halves = np.array_split(arrays, 2)
        return np.concatenate([d_efficiencies(half, levels, interactions) for half in halves])

    models = _model_matrices(arrays, levels, interactions)
    information = models.mT @ models / runs
    log_determinants = np.linalg.slogdet(information)[1]
    # All eigenvalues but the least have a product of at most e, so only these can be singular.
    doubtful = np.flatnonzero(log_determinants < math.log(_SINGULAR_EIGENVALUE) + 1)
    least_eigenvalues = np.linalg.eigvalsh(information[doubtful])[:, 0]
    log_determinants[doubtful[least_eigenvalues < _SINGULAR_EIGENVALUE]] = -np.inf
    return np.asarray(np.exp(log_determinants / terms).round(12))


def _model_matrices(arrays: Array, levels: Sequence[int], interactions: bool) -> FloatArray:
    """X of each array, as (array, run, term)."""
    count, _, runs = arrays.shape
    main_effects = [contrasts(q)[arrays[:, c]] for c, q in enumerate(levels)]
    blocks = [np.ones((count, runs, 1)), *main_effects]
    if interactions:
        for first, second in itertools.combinations(main_effects, 2):
            products = first[..., None] * second[..., None, :]
            blocks.append(products.reshape(count, runs, -1))
    return np.concatenate(blocks, axis=2)
