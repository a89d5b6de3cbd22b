"""The linear covariance of Guyon and Prum, as the manual tabulates it."""

import numpy as np
import pytest

from compexp_dist.variogram import classical
from compexp_dist.variogram.definite import is_definite
from compexp_dist.variogram.layout import Layout, components_of
from compexp_dist.variogram.minque import GivenPrior


@pytest.mark.parametrize(
    ("rho", "printed", "ours"),
    [
        (0.2, [47, 110], [47, 113, 49, 128]),
        (0.3, [33, 73], [33, 79, 34, 89]),
        (0.4, [24, 57], [24, 57, 25, 65]),
        (0.5, [20, 49], [20, 49, 21, 57]),
    ],
)
def test_the_variances_of_the_variogram_are_near_the_printed_ones(rho, printed, ours):
    present = np.ones((6, 6), bool)
    layout = Layout(present, components_of(present, 3, (1, 1), False), (1, 1))
    gamma = 1 - (1 - rho) * layout.distances
    to_variogram = classical.to_variogram(3)[1:]
    covariance = to_variogram @ GivenPrior.identity(layout).covariance(gamma) @ to_variogram.T
    variances = 1000 * np.append(covariance.diagonal(), classical.variances(layout, gamma)[1][1:])
    assert variances[:2] == pytest.approx(printed, rel=0.08)
    assert variances == pytest.approx(ours, abs=0.55)
    assert is_definite(layout, gamma) == (rho >= 0.4)
