import numpy as np
import pytest
from scipy.spatial.distance import pdist

from compexp_dist.compiled.cpu import TILINGS
from compexp_dist.criteria.correlation import MAX_CONDITION
from compexp_dist.designs.orthogonal.candidates import Candidates, interchangeable
from compexp_dist.designs.orthogonal.entropy import entropy
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from tests import reference
from tests.designs.orthogonal import obvious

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
    (16, 2, 3),
    (25, 2, 3),
]
FRAMES = [
    *(ArraySpec((q,) * d, (k,)) for q, k, d in SIZES),
    ArraySpec((4, 3, 4, 3, 5, 4), (1, 2, 1)),
]


def some_arrays(spec, cosets=True):
    arrays = next(
        Candidates(spec, 1, interchangeable(spec, (), True), cosets=cosets).chunks()
    ).arrays
    arrays = arrays[:: 1 + len(arrays) // 15]
    return arrays, list(map(arrays.points, range(len(arrays))))


@pytest.mark.parametrize("spec", FRAMES)
def test_spacing_equals_that_over_all_pairs(spec):
    arrays, designs = some_arrays(spec)
    for points, mindist, pairs in zip(designs, *spacing(arrays), strict=True):
        distances = pdist(points)
        assert (mindist, pairs) == pytest.approx(
            (distances.min(), np.isclose(distances, distances.min()).sum())
        )


@pytest.mark.parametrize("spec", FRAMES)
@pytest.mark.parametrize("theta", [150, 3000])
def test_entropy_equals_the_log_determinant(spec, theta):
    arrays, designs = some_arrays(spec)
    expected = [obvious.entropy(points, theta) for points in designs]
    assert entropy(arrays, theta) == pytest.approx(expected, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize(("levels", "generator", "expected"), reference.PUBLISHED)
def test_the_published_matrices_have_the_reference_entropy(levels, generator, expected):
    array = Arrays.of(ArraySpec((levels,) * len(generator[0]), (len(generator),)), generator)
    assert np.array_equal(array.runs(0), obvious.runs_of(np.array(generator), levels))
    assert entropy(array, 5) == pytest.approx(expected, rel=1e-10)


def test_exactly_the_ill_conditioned_have_no_entropy():
    (arrays, designs), seen = some_arrays(ArraySpec((11,) * 3, (2,)), cosets=False), set()
    for theta in (0.01, 1, 2, 3, 5, 10, 30):
        for points, value in zip(designs, entropy(arrays, theta), strict=True):
            ratio = np.linalg.cond(obvious.correlation(points, theta), 1) / MAX_CONDITION
            if not 0.1 < ratio < 10:
                assert np.isnan(value) == (ratio > 1)
                seen.add(bool(ratio > 1))
    assert seen == {False, True}


@pytest.mark.slow
@pytest.mark.parametrize("spec", [*FRAMES[:8], FRAMES[-1], ArraySpec((3,), (1,))])
def test_every_tiling_gives_the_log_determinant_to_the_same_bit(spec):
    arrays, designs = some_arrays(spec)
    first, *others = (entropy(arrays, 40, tiling) for tiling in TILINGS.values())
    assert first == pytest.approx([obvious.entropy(points, 40) for points in designs], rel=1e-7)
    assert all(np.array_equal(first, other) for other in others)
