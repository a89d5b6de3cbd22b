import numpy as np

from compexp_dist.criteria.ties import levelled
from compexp_dist.surrogates.eise.robustness import ranked


def test_equals_on_either_side_of_a_rounding_boundary_tie():
    merits = np.array([1.5e-8 - 1e-15, -np.inf, 1.5e-8 + 1e-15, 1.0, -np.inf])
    assert levelled(merits, 9e-9).tolist() == [merits[2], -np.inf, merits[2], 1.0, -np.inf]


def test_a_run_of_small_steps_is_not_one_tie():
    assert levelled(np.arange(7.0), 2.5).tolist() == [0, 3, 3, 3, 6, 6, 6]


def test_the_first_of_designs_that_tie_ranks_first():
    assert ranked(np.array([0.5, 1 - 1e-12, np.nan, 1.0, 0.9])) == [1, 3, 4, 0]
