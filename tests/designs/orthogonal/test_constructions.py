"""Difference schemes, stored ingredients, and the arrays that are built from them."""

import itertools
from collections import Counter

import numpy as np
import pytest

from compexp_dist.designs.orthogonal.constructions import ingredients, schemes
from compexp_dist.designs.orthogonal.constructions.mixed import parent_for
from compexp_dist.designs.orthogonal.constructions.named import assign_columns
from compexp_dist.designs.orthogonal.general.size import Size
from tests.arrays import has_strength


def listed(counts):
    return list(Counter(counts).elements())


def test_every_stored_array_has_strength_two():
    stored = [array for runs in range(100) for array in ingredients.arrays(runs)]
    assert len(stored) >= 9
    assert all(has_strength(array.T, 2) for array in stored)


@pytest.mark.parametrize("levels", [2, 3, 4, 5, 6, 7, 8, 9, 11])
def test_every_scheme_gives_strength_two(levels):
    for rows in range(levels, 37, levels):
        scheme = schemes.scheme(rows, levels)
        assert scheme.shape == (rows, schemes.width(rows, levels))
        assert has_strength(schemes.developed(scheme, levels).T, 2), rows
        for classes, others in schemes.splits(rows, levels):
            merged = np.add.outer(levels * classes, np.arange(levels)).ravel()
            assert has_strength(np.vstack([merged, schemes.developed(others, levels)]).T, 2), rows


# The runs are the fewest that follow from the parent arrays of DoE.base 1.2-5.
@pytest.mark.parametrize(
    ("counts", "runs"),
    [
        ({2: 4, 3: 1}, 12),
        ({2: 8, 5: 1}, 20),
        ({2: 12, 6: 1}, 24),
        ({2: 8, 4: 4}, 32),
        ({3: 4, 6: 2}, 36),
        ({3: 4, 6: 3}, 36),
        ({2: 7, 6: 3}, 36),
        ({2: 10, 3: 7, 6: 1}, 36),
        ({2: 4, 4: 3, 6: 1}, 48),
        ({2: 1, 7: 15}, 98),
    ],
)
def test_everyday_requests_get_the_fewest_runs_that_are_known(counts, runs):
    sizes = (Size.of(fewer, listed(counts), 2) for fewer in itertools.count(4))
    size = next(filter(parent_for, sizes))
    array = parent_for(size).first_columns(size.levels)
    assert array.shape == (sum(counts.values()), runs)
    assert Counter((array.max(axis=1) + 1).tolist()) == counts
    assert has_strength(array.T, 2)


def test_any_mixed_request_that_is_built_has_strength_two():
    random, built = np.random.default_rng(1), 0
    for _ in range(150):
        kinds = random.choice([2, 3, 4, 5, 6, 8], random.integers(2, 4), replace=False).tolist()
        levels = listed({q: random.integers(1, 1 + 20 // q) for q in kinds})
        step = Size.of(1, levels, 2).divisor
        for size in (Size.of(runs, levels, 2) for runs in range(step, 201, step)):
            if parent := parent_for(size):
                assert (parent.columns.max(axis=1) + 1).tolist() == list(parent.levels)
                assert has_strength(parent.first_columns(size.levels).T, 2), size
                built += 1
    assert built > 40


# The words of lengths 3 and 4 in the catalogue of the R package FrF2 2.3-4.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "factors", "words"),
    [("L16", 10, [8, 18]), ("L32", 9, [0, 6]), ("L32", 18, [16, 148]), ("L64", 20, [0, 125])],
)
def test_a_named_array_gives_the_columns_of_minimum_aberration(name, factors, words):
    columns, _ = assign_columns(name, [2] * factors, [f"x{k}" for k in range(factors)])
    sets = (itertools.combinations(columns, length) for length in (3, 4))
    assert [sum(not np.ptp(sum(word) % 2) for word in of_length) for of_length in sets] == words
