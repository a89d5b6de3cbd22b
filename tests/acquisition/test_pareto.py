import numpy as np
import pytest

from benchmarks.problems import hypervolume
from compexp_dist.acquisition.pareto import front_rows, undominated_boxes


def is_dominated(point, others):
    return any((other >= point).all() and (other > point).any() for other in others)


@pytest.mark.parametrize("columns", [1, 2, 3, 8])
@pytest.mark.parametrize("levels", [3, 1000])
def test_the_front_is_every_row_that_no_other_dominates(columns, levels):
    for seed in range(10):
        gains = np.random.default_rng(seed).integers(levels, size=(40, columns)).astype(float)
        rows = front_rows(gains)
        assert sorted(rows) == [i for i in range(40) if not is_dominated(gains[i], gains)]
        assert (np.diff(gains[rows, 0]) <= 0).all()
    assert not len(front_rows(np.empty((0, columns))))


@pytest.mark.parametrize("columns", [2, 3])
@pytest.mark.parametrize("levels", [5, 1000])
def test_each_undominated_point_is_in_one_box_and_no_other_is_in_any(columns, levels):
    for seed in range(10):
        random = np.random.default_rng(seed)
        front = random.integers(-1, levels, size=(25, columns)) / levels
        lows, highs = undominated_boxes(front, np.zeros(columns))
        probes = random.uniform(0, 1.2, (500, 1, columns))
        boxes_of_each = ((lows < probes) & (probes < highs)).all(axis=2).sum(axis=1)
        assert (boxes_of_each == ~(probes < front).all(axis=2).any(axis=1)).all()
        assert len(lows) <= 2 * len(front) + 1
        left = (np.minimum(highs, 1) - lows).prod(axis=1).sum()
        assert 1 - left == pytest.approx(hypervolume(-front, [0] * columns))
