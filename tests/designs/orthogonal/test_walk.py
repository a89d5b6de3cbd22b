import math

import numpy as np
import pytest

from compexp_dist.designs.orthogonal.aberration import strengths, word_lengths
from compexp_dist.designs.orthogonal.counting import closed_form, stabiliser_sizes
from compexp_dist.designs.orthogonal.existence import exists, exists_by_theorem
from compexp_dist.designs.orthogonal.field import exponent
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.designs.orthogonal.survey import survey
from compexp_dist.designs.orthogonal.walk import Family, Walk
from tests import reference
from tests.designs.orthogonal import obvious


def counts(family, *part):
    batches = list(Walk(family, *part).batches())
    stabilisers = np.concatenate([stabiliser_sizes(batch) for batch in batches])
    sizes, classes = np.unique(stabilisers, return_counts=True)
    arrays = 0
    for size, count in zip(sizes.tolist(), classes.tolist(), strict=True):
        arrays += count * (math.factorial(family.factors) // size)
    return arrays, classes.sum()


def listed(family, *part):
    return [tuple(row) for batch in Walk(family, *part).batches() for row in batch.columns.tolist()]


@pytest.mark.parametrize(
    ("levels", "runs", "factors", "arrays", "classes"),
    [
        pytest.param(*row, marks=[pytest.mark.slow] * (row[-1] > 10**6))
        for row in reference.COUNTS_AT_STRENGTH_2
    ],
)
def test_counts_equal_the_reference(levels, runs, factors, arrays, classes):
    family = Family(levels, exponent(runs, levels), factors, 2)
    assert counts(family) == (arrays, classes)
    assert closed_form(family) == arrays
    assert classes / 1.5 < survey(family).classes < classes * 1.5


@pytest.mark.parametrize(
    ("levels", "runs", "factors", "strength", "arrays"), reference.OTHER_COUNTS
)
def test_higher_strengths_and_prime_powers_count_right(levels, runs, factors, strength, arrays):
    family = Family(levels, exponent(runs, levels), factors, strength)
    assert counts(family)[0] == arrays
    assert closed_form(family) in (None, arrays)


@pytest.mark.parametrize(
    "size",
    [
        (2, 3, 5, 1),
        (2, 4, 5, 2),
        (3, 2, 4, 1),
        (3, 3, 5, 2),
        (3, 4, 5, 1),
        (4, 2, 4, 2),
        (4, 3, 4, 3),
        (5, 1, 3, 1),
        (3, 2, 2, 2),
    ],
)
def test_every_class_is_met_exactly_once(size):
    family, arrays = Family(*size), obvious.arrays(*size)
    columns = np.array(listed(family), np.uint16)
    found = Arrays(
        ArraySpec((family.levels,) * family.factors, (family.rank,)), columns, 0 * columns
    )
    runs = list(map(found.runs, range(len(found))))
    assert sorted(map(obvious.class_of, runs)) == sorted(set(map(obvious.class_of, arrays)))
    assert counts(family)[0] == len(arrays)
    assert strengths(word_lengths(found)).tolist() == [
        obvious.strength(r, family.levels) for r in runs
    ]


@pytest.mark.parametrize(
    "size", [(2, 10, 12, 2), (3, 7, 8, 3), (2, 5, 16, 2), (3, 2, 30, 1), (11, 3, 5, 3)]
)
def test_large_groups_and_large_spaces_add_up_to_the_closed_form(size):
    assert counts(Family(*size))[0] == closed_form(Family(*size))


@pytest.mark.parametrize("parts", [2, 7, 60, 500])
def test_parts_share_out_the_classes(parts):
    family = Family(11, 2, 6, 2)
    split = survey(family).split(parts)
    found = [listed(family, split, part) for part in range(math.prod(split))]
    assert sorted(row for part in found for row in part) == listed(family)
    assert parts / 1.5 <= len(found) <= parts * 1.5
    assert max(map(len, found)) < 2 * 70_113 / len(found)


def test_no_theorem_contradicts_the_search():
    sizes = [(2, k, d) for k in range(2, 8) for d in range(k, 14)]
    sizes += [(q, k, d) for q in (3, 4) for k in (2, 3, 4) for d in range(k, 9)]
    settled = 0
    for q, k, d in sizes:
        for family in (Family(q, k, d, t) for t in range(2, k + 1)):
            if (claim := exists_by_theorem(family)) is not None:
                assert claim == any(len(b.columns) for b in Walk(family).batches()), family
                settled += 1
    assert settled > 150


@pytest.mark.parametrize(
    ("size", "strength"),
    [((3, 5, 11), 4), ((2, 8, 17), 4), ((4, 3, 6), 3), ((7, 2, 9), 1), ((3, 4, 11), 2)],
)
def test_the_highest_strength_is_that_of_the_best_known_codes(size, strength):
    assert [exists(Family(*size, t)) for t in (strength, strength + 1)] == [True, False]
