import numpy as np
import pytest
from arviz_stats.base import array_stats

from compexp_dist.stats.diagnostics import effective_size, rhat
from tests.stats.test_chains import autoregressive


@pytest.mark.parametrize("rho", [-0.9, -0.3, 0, 0.5, 0.99, 1])
@pytest.mark.parametrize("shape", [(1, 300), (2, 4), (2, 8), (3, 11), (2, 13), (4, 1001), (50, 30)])
def test_both_equal_arviz(shape, rho):
    for seed in range(10):
        smooth = autoregressive(*shape, rho, seed)
        for chains in (smooth, smooth.round(), smooth + np.arange(shape[0])[:, None]):
            expected = array_stats.ess(chains, method="mean")
            assert effective_size(chains) == pytest.approx(expected, rel=1e-10)
            with np.errstate(all="ignore"):
                expected = array_stats.rhat(chains)
            if len(chains) > 1 and expected < 1e6:
                assert rhat(chains) == pytest.approx(expected, rel=1e-12)


def test_two_values_either_side_of_the_median_still_have_an_rhat():
    chains = np.random.default_rng(0).permutation([0.0, 1.0] * 200).reshape(4, -1)
    assert rhat(chains) == pytest.approx(array_stats.rhat(chains, method="z_scale"))
    assert np.isnan(rhat(np.ones((4, 100))))
