"""Which arrays can fit a trigonometric model, and what stands in the way of the others."""

import numpy as np

from compexp_dist.designs.orthogonal.field import prime_of
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.trend import Trend

_CHUNK_VALUES = 1 << 20
_RANK_TOLERANCE = 1e-9
_BEAM_VALUES = 20_000_000


def has_prime_levels(spec: ArraySpec) -> bool:
    return all(prime_of(part.levels) == part.levels for part in spec.parts)


def values_per_test(spec: ArraySpec, frequencies: int) -> int:
    """The size of the arrays that one test works on, and so its cost."""
    return (2 * frequencies + 1) * (sum(spec.ranks) if has_prime_levels(spec) else spec.runs)


def estimable(arrays: Arrays, frequencies: IntArray) -> Array:
    """Whether the constant, and the cosine and sine of each frequency, are independent."""
    spec = arrays.spec
    test = _by_theorem if has_prime_levels(spec) else _by_rank
    size = max(1, _CHUNK_VALUES // values_per_test(spec, len(frequencies)))
    found = (
        test(arrays[start : start + size], frequencies) for start in range(0, len(arrays), size)
    )
    return np.concatenate([np.empty(0, np.bool_), *found])


def _by_theorem(arrays: Arrays, frequencies: IntArray) -> Array:
    """Theorem 13: no two of 0, h and -h may differ by a word of the dual, so all G h differ."""
    spec, signed = (
        arrays.spec,
        np.vstack([np.zeros(arrays.spec.factors), frequencies, -frequencies]),
    )
    images = (arrays.generators @ signed.T).astype(np.int32) % spec.radices[:, None].astype(
        np.int32
    )
    codes = np.sort(np.einsum("arh,r->ah", images, spec.places.astype(np.int32)), axis=1)
    return np.asarray((codes[:, 1:] != codes[:, :-1]).all(axis=1))


def _by_rank(arrays: Arrays, frequencies: IntArray) -> Array:
    """Over a prime power, the waves are no characters of the field, and the theorem fails."""
    spec, (picks, _, levels) = arrays.spec, arrays.written
    points = (levels[picks].swapaxes(1, 2) / spec.levels).reshape(-1, spec.factors)
    matrices = _terms(points, frequencies).reshape(len(arrays), spec.runs, -1)
    return np.asarray(
        np.linalg.eigvalsh(matrices.swapaxes(1, 2) @ matrices)[:, 0] > _RANK_TOLERANCE * spec.runs
    )


def _terms(points: FloatArray, frequencies: IntArray) -> FloatArray:
    return Trend.named("trigonometric", points.shape[1], frequencies.tolist()).matrix(points)


def confounded(points: FloatArray, frequencies: IntArray) -> list[list[list[int]]]:
    """Groups of frequencies that these points cannot tell apart. Zeros stand for the constant.

    A frequency alone in its group is confounded with its own negative.
    """
    matrix, count = _terms(points, frequencies), len(frequencies)
    owners = [[0] * points.shape[1], *frequencies.tolist() * 2]
    kept = [0]
    groups: list[list[list[int]]] = []
    for term in (1 + i + half for i in range(count) for half in (0, count)):
        weights = np.linalg.lstsq(matrix[:, kept], matrix[:, term])[0]
        if np.mean((matrix[:, kept] @ weights - matrix[:, term]) ** 2) > _RANK_TOLERANCE:
            kept.append(term)
            continue
        involved = [owners[i] for i in (*np.compress(np.abs(weights) > 1e-6, kept), term)]
        group = [owner for i, owner in enumerate(involved) if owner not in involved[:i]]
        if not any(all(owner in known for owner in group) for known in groups):
            groups.append(group)
    return groups


def attempt(spec: ArraySpec, frequencies: IntArray) -> tuple[Arrays, bool | None]:
    """Choose columns one by one, keeping those that fit the frequencies of the factors so far.

    Returns an array that got furthest, and whether any array of this size fits the model, at any
    strength. None means that choices had to be dropped, and that none of the rest succeeded.
    """
    random, exhaustive = np.random.default_rng(0), True
    last = spec.factors - 1 - (frequencies[:, ::-1] != 0).argmax(axis=1)
    room = max(100, _BEAM_VALUES // spec.factors // values_per_test(spec, len(frequencies)))
    beam = np.zeros((1, spec.factors), np.uint16)
    for j, levels in enumerate(spec.levels):
        part = next(part for part in spec.parts if part.levels == levels)
        # Up to a change of basis, a column lies in the span so far, or is the next unit vector.
        powers = levels ** np.arange(part.rank + 1)
        units = powers[np.searchsorted(powers, beam[:, part.factors].max(axis=1), side="right")]
        choices = np.minimum(units, powers[-1] - 1)
        ends = choices.cumsum()
        exhaustive &= bool(ends[-1] <= room)
        picked = np.sort(random.choice(ends[-1], min(room, ends[-1]), replace=False))
        parents = np.searchsorted(ends, picked, side="right")
        grown = beam[parents]
        grown[:, j] = ends[parents] - picked
        arrays = Arrays.unshifted(spec, grown)
        if not len(beam := grown[estimable(arrays, frequencies[last <= j])]):
            furthest = arrays[:1]
            furthest.columns[:, j + 1 :] = 0
            return furthest, False if exhaustive else None
    return Arrays.unshifted(spec, beam[:1]), True
