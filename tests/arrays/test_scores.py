import numpy as np
import pytest
from scipy.spatial.distance import pdist

from compexp_dist.arrays.entropy import entropy
from compexp_dist.arrays.field import field
from compexp_dist.arrays.generators import generator_of, runs_of
from compexp_dist.arrays.space import space
from compexp_dist.arrays.spacing import spacing
from compexp_dist.arrays.walk import Family, Walk
from compexp_dist.kriging.correlation import MAX_CONDITION
from tests import reference
from tests.arrays import obvious

SIZES = [
    (2, 5, 8),
    (3, 3, 5),
    (4, 3, 5),
    (7, 2, 5),
    (8, 2, 4),
    (9, 2, 4),
    (11, 2, 6),
    (5, 1, 3),
    (3, 6, 7),
]


def some_arrays(levels, rank, factors):
    columns = next(Walk(Family(levels, rank, factors, 1)).batches()).columns
    columns = columns[:: 1 + len(columns) // 25]
    return columns, [runs_of(generator_of(c, levels, rank), field(levels)) for c in columns]


@pytest.mark.parametrize("size", SIZES)
def test_spacing_equals_that_over_all_pairs(size):
    columns, arrays = some_arrays(*size)
    for runs, squared, pairs in zip(arrays, *spacing(space(*size[:2]), columns), strict=True):
        distances = pdist(runs.astype(float), "sqeuclidean")
        assert (squared, pairs) == (distances.min(), (distances == distances.min()).sum())


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("theta", [20, 3000])
def test_entropy_equals_the_log_determinant(size, theta):
    columns, arrays = some_arrays(*size)
    expected = [obvious.entropy(runs / size[0], theta) for runs in arrays]
    assert entropy(space(*size[:2]), columns, theta) == pytest.approx(expected, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize(("levels", "generator", "expected"), reference.PUBLISHED)
def test_the_published_matrices_have_the_reference_entropy(levels, generator, expected):
    columns = (levels ** np.arange(len(generator)) @ generator).astype(np.uint16)
    assert entropy(space(levels, len(generator)), columns[None], 5) == pytest.approx(
        expected, rel=1e-10
    )


def test_exactly_the_ill_conditioned_have_no_entropy():
    columns, arrays = some_arrays(11, 2, 3)
    seen = set()
    for theta in (0.01, 1, 2, 3, 5, 10, 30):
        for runs, value in zip(arrays, entropy(space(11, 2), columns, theta), strict=True):
            ratio = np.linalg.cond(obvious.correlation(runs / 11, theta), 1) / MAX_CONDITION
            if not 0.1 < ratio < 10:
                assert np.isnan(value) == (ratio > 1)
                seen.add(bool(ratio > 1))
    assert seen == {False, True}
