from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss

from compexp_dist.settings.predictors import PredictorKeys
from compexp_dist.surrogates.lattice import product
from compexp_dist.surrogates.projection import Projection
from tests.surrogates.kriging import obvious, reference


def basis(name, degree, factors):
    return PredictorKeys(projection=name, degree=degree).basis(factors)


@pytest.mark.parametrize(("name", "terms"), [("legendre", 10), ("fourier", 25)])
def test_the_bases_are_orthonormal(name, terms):
    nodes, weights = leggauss(30)
    values = basis(name, 3, 2).matrix(product([(nodes + 1) / 2] * 2))
    gram = values.T * np.outer(weights, weights).ravel() / 4 @ values
    assert gram == pytest.approx(np.eye(terms), abs=1e-12)


def test_an_array_of_strength_2_recovers_main_effects_exactly():
    x = reference.DESIGN
    y = 4 + 3 * np.sin(2 * np.pi * x[:, 1]) - np.cos(2 * np.pi * x[:, 2])
    expected = np.array([4 * 2**0.5, 0, 3, 0, 0, 0, -1]) / 2**0.5
    for centred in (False, True):
        found = Projection(x, y, basis("fourier", 1, 3), centred).coefficients
        assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("centred", [False, True])
def test_leave_one_out_equals_refitting(centred):
    x = np.random.default_rng(0).random((20, 2))
    whole = Projection(x, y := obvious.jourdan(x) + 3, basis("legendre", 2, 2), centred)
    refitted = [
        replace(whole, points=np.delete(x, i, axis=0), responses=np.delete(y, i)).mean(x[[i]])[0]
        for i in range(len(x))
    ]
    assert whole.left_out().mean == pytest.approx(refitted)


def test_on_random_points_it_is_unbiased_and_its_sd_is_its_spread():
    designs, new = np.random.default_rng(1).random((1500, 60, 2)), np.array([[0.2, 0.9]])
    fits = [Projection(x, 1 + x[:, 0] * x[:, 1], basis("legendre", 2, 2)) for x in designs]
    means, sds, _ = np.array([fit.predict(new) for fit in fits])[..., 0].T
    assert means.mean() == pytest.approx(1.18, abs=3 * means.std() / 1500**0.5)
    assert np.mean(sds**2) == pytest.approx(means.var(), rel=0.11)
