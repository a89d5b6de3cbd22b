"""Which arrays can fit a trigonometric model, and what stands in the way of the others.

A *frequency* h is a vector of whole numbers, one for each factor. The model has a constant, and for
each of its frequencies the terms cos(2 pi h.x) and sin(2 pi h.x).
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.designs.orthogonal.field import prime_of
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.trend import Trend

_CHUNK_VALUES = 1 << 20
_RANK_TOLERANCE = 1e-9
_NEGLIGIBLE_WEIGHT = 1e-6
_BEAM_VALUES = 20_000_000  # The work of a whole attempt, as `values_per_test` counts it.
_MIN_BEAM_WIDTH = 100


class Attempt(NamedTuple):
    """The outcome of `attempt_fit`."""

    array: Arrays  # One that got furthest. Factors that it did not get to have a column of 0.
    # Whether any array of the size fits the model, at any strength. None means that choices had to
    # be dropped, and that none of the rest succeeded.
    any_fits: bool | None


def has_prime_levels(spec: ArraySpec) -> bool:
    return all(prime_of(part.levels) == part.levels for part in spec.parts)


def count_terms(frequencies: int) -> int:
    """The number of terms of a model with so many frequencies."""
    return 2 * frequencies + 1


def values_per_test(spec: ArraySpec, frequencies: int) -> int:
    """How many numbers the test of one array works on, which measures its cost."""
    values_per_term = sum(spec.ranks) if has_prime_levels(spec) else spec.runs
    return count_terms(frequencies) * values_per_term


def estimable(arrays: Arrays, frequencies: IntArray) -> Array:
    """Whether the model's terms are linearly independent over the runs of each array."""
    test = _estimable_by_theorem if has_prime_levels(arrays.spec) else _estimable_by_rank
    chunk_size = max(1, _CHUNK_VALUES // values_per_test(arrays.spec, len(frequencies)))
    is_estimable = np.empty(len(arrays), np.bool_)
    for start in range(0, len(arrays), chunk_size):
        chunk = slice(start, start + chunk_size)
        is_estimable[chunk] = test(arrays[chunk], frequencies)
    return is_estimable


def _estimable_by_theorem(arrays: Arrays, frequencies: IntArray) -> Array:
    """Apply Theorem 13 of Jourdan and Collombier, which holds for prime levels.

    Among 0, the frequencies and their negatives, no two may differ by a word of the dual. So their
    images G h under the generator G must all differ.
    """
    spec = arrays.spec
    signed = np.vstack([np.zeros(spec.factors), frequencies, -frequencies])
    moduli = spec.radices[:, None].astype(np.int32)
    images = (arrays.generators @ signed.T).astype(np.int32) % moduli  # (array, row, frequency)
    codes = np.einsum("arh,r->ah", images, spec.place_values.astype(np.int32))
    codes = np.sort(codes, axis=1)
    return np.asarray((codes[:, 1:] != codes[:, :-1]).all(axis=1))


def _estimable_by_rank(arrays: Arrays, frequencies: IntArray) -> Array:
    """Test whether the model matrix has full rank.

    Over a prime power the terms are no characters of the field, so the theorem fails.
    """
    spec = arrays.spec
    columns = arrays.distinct_columns
    points = columns.levels[columns.indices].swapaxes(1, 2) / spec.levels  # (array, run, factor)
    models = _model_matrix(points.reshape(-1, spec.factors), frequencies)
    models = models.reshape(len(arrays), spec.runs, -1)
    least_eigenvalues = np.linalg.eigvalsh(models.swapaxes(1, 2) @ models)[:, 0]
    return np.asarray(least_eigenvalues > _RANK_TOLERANCE * spec.runs)


def _model_matrix(points: FloatArray, frequencies: IntArray) -> FloatArray:
    """The terms at each point: the constant, then all the cosines, then all the sines."""
    return Trend.named("trigonometric", points.shape[1], frequencies.tolist()).matrix(points)


def confounded(points: FloatArray, frequencies: IntArray) -> list[list[list[int]]]:
    """Groups of frequencies that these points cannot tell apart. Zeros stand for the constant.

    A frequency alone in its group is confounded with its own negative.
    """
    model = _model_matrix(points, frequencies)
    frequency_of_term = [[0] * points.shape[1], *frequencies.tolist(), *frequencies.tolist()]
    terms = []  # Each frequency's cosine, and then its sine.
    for cosine in range(1, len(frequencies) + 1):
        terms += [cosine, cosine + len(frequencies)]

    independent = [0]
    groups: list[list[list[int]]] = []
    for term in terms:
        weights = np.linalg.lstsq(model[:, independent], model[:, term])[0]
        residuals = model[:, independent] @ weights - model[:, term]
        if np.mean(residuals**2) > _RANK_TOLERANCE:
            independent.append(term)
            continue
        # The term is a combination of earlier ones, and is confounded with those that it uses.
        used_terms = np.compress(np.abs(weights) > _NEGLIGIBLE_WEIGHT, independent)
        group = []
        for member in (*used_terms, term):
            if frequency_of_term[member] not in group:
                group.append(frequency_of_term[member])
        if not any(_is_subset(group, earlier) for earlier in groups):
            groups.append(group)
    return groups


def _is_subset(frequencies: list[list[int]], others: list[list[int]]) -> bool:
    return all(frequency in others for frequency in frequencies)


def attempt_fit(spec: ArraySpec, frequencies: IntArray) -> Attempt:
    """Look for an array of any strength that fits the model, by a beam search.

    It chooses the columns one by one, and keeps the choices that fit the frequencies of the factors
    so far. Where the choices are too many, it tries a random sample of them.
    """
    random = np.random.default_rng(0)
    last_factors = spec.factors - 1 - (frequencies[:, ::-1] != 0).argmax(axis=1)  # By frequency.
    width = _BEAM_VALUES // spec.factors // values_per_test(spec, len(frequencies))
    width = max(_MIN_BEAM_WIDTH, width)
    beam = np.zeros((1, spec.factors), np.uint16)
    is_exhaustive = True
    for factor in range(spec.factors):
        # The children of the beam's arrays are numbered in one sequence, parent by parent.
        ends = _count_choices(spec, beam, factor).cumsum()
        child_count = ends[-1]
        if child_count > width:
            is_exhaustive = False
        numbers = np.sort(random.choice(child_count, min(width, child_count), replace=False))
        parents = np.searchsorted(ends, numbers, side="right")
        children = beam[parents]
        children[:, factor] = ends[parents] - numbers

        arrays = Arrays.unshifted(spec, children)
        beam = children[estimable(arrays, frequencies[last_factors <= factor])]
        if not len(beam):
            furthest = arrays[:1]
            furthest.columns[:, factor + 1 :] = 0
            return Attempt(furthest, any_fits=False if is_exhaustive else None)
    return Attempt(Arrays.unshifted(spec, beam[:1]), any_fits=True)


def _count_choices(spec: ArraySpec, beam: IntArray, factor: int) -> IntArray:
    """How many codes, from 1, the factor's column needs to try in each array of the beam.

    Up to a change of basis, a column lies in the span of those so far, or is the next unit vector.
    """
    part = next(part for part in spec.parts if factor in part.factors)
    powers = part.levels ** np.arange(part.rank + 1)
    highest_codes = beam[:, part.factors].max(axis=1)
    next_units = powers[np.searchsorted(powers, highest_codes, side="right")]
    return np.asarray(np.minimum(next_units, powers[-1] - 1))
