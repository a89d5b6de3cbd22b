"""The density by Woodbury's identity is that of the whole covariance matrix."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from compexp_dist.calibration.marginal import Coupling, Errors, density


def covariance_of(errors, draw):
    """The matrix of every place, with the padding."""
    precisions, group_variances, loadings, (common, own_sds), discrepancy = errors
    settings, groups, members = precisions.shape[1:]
    between_settings = common @ common.T + np.diag(own_sds**2)
    by_group = np.einsum("sgk,st,thk->sgth", loadings[draw], between_settings, loadings[draw])
    by_group += np.einsum("sgk,thk->sgth", discrepancy[draw], discrepancy[draw])
    by_group = by_group.reshape(settings * groups, -1) + np.diag(group_variances[draw].ravel())
    noise = 1 / np.where(precisions[draw], precisions[draw], 1).ravel()
    return np.kron(by_group, np.ones((members, members))) + block_diag(*noise)


@pytest.mark.parametrize(
    ("settings", "groups", "members", "sources", "shared", "terms"),
    [
        (1, 9, 1, 3, 0, 0),
        (6, 1, 3, 1, 2, 0),
        (3, 5, 2, 4, 2, 3),
        (1, 7, 2, 2, 0, 2),
        (2, 3, 1, 0, 0, 0),
    ],
)
def test_the_density_is_that_of_the_dense_matrix(settings, groups, members, sources, shared, terms):
    random = np.random.default_rng(0)
    shape = (2, settings, groups, members)
    is_present = random.random(shape[1:]) < 0.8
    errors = Errors(
        is_present * random.uniform(1, 9, shape),
        random.random(shape[:3]),
        random.normal(size=(*shape[:3], sources)),
        Coupling(random.normal(size=(settings, shared)), random.random(settings)),
        random.normal(size=(*shape[:3], terms)),
    )
    residuals = random.normal(size=shape)

    for draw, found in enumerate(density(residuals, errors).log_density):
        covariance = covariance_of(errors, draw)[np.ix_(is_present.ravel(), is_present.ravel())]
        expected = multivariate_normal(cov=covariance).logpdf(residuals[draw, is_present])
        assert found - is_present.sum() * np.log(2 * np.pi) / 2 == pytest.approx(expected)
