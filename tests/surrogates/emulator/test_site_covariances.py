"""The kernels that predict, against the plain formulas."""

from decimal import Decimal

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.stats import mstats

from compexp_dist.compiled.cpu import TILINGS
from compexp_dist.dataset import Dataset
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.candidates import CANDIDATES, Draw, Parameters
from compexp_dist.surrogates.emulator.covariance import Covariance
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.forecast import _winsorised_means
from compexp_dist.surrogates.emulator.series import series_of
from compexp_dist.surrogates.emulator.site_covariances import SiteCovariances, Triangle
from compexp_dist.surrogates.emulator.transforms import _inverse_power
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS
from tests.surrogates.emulator.test_gaussian_process import DATASET, PARAMETERS, RESPONSES, RUNS

RANDOM = np.random.default_rng(1)
ORDERED = Dataset.of_points(Space.cube(3), RANDOM.random((19, 3)), {"y": RESPONSES})
# Some lie far outside the cube.
NEW = np.column_stack([RANDOM.uniform(-0.3, 1.3, (45, 2)), np.arange(45) % 3 / 2])
KERNEL_CANDIDATES = [one for one in CANDIDATES.values() if one.transform == "none"]
every_tiling = pytest.mark.parametrize(
    "tiling",
    [pytest.param(name, marks=[] if name == "avx" else pytest.mark.slow) for name in TILINGS],
)


@pytest.mark.parametrize("name", CORRELATIONS)
def test_a_series_is_exact_to_rounding_over_its_reach(name):
    curve = CORRELATIONS[name]
    reaches, weights = np.array([1e-14, 1e-4, 0.3, 2, 6, 15]), np.array([1, 1, 0.5, 1, 0.9, 1e-9])
    series = series_of(curve, reaches, weights)
    assert (series.degrees > 0).all()
    assert series.degrees[1] <= 3
    for reach, weight, centre, coefficients in zip(
        reaches, weights, series.centres, series.coefficients, strict=True
    ):
        for a in np.linspace(0, reach, 21):
            _, constant, linear, square = map(Decimal, curve)
            x, w = Decimal(a), Decimal(weight)
            exact = 1 - w + w * (constant + x * (linear + x * square)) * (-x).exp()
            assert np.polyval(coefficients[::-1], a - centre) == pytest.approx(
                float(exact), abs=1e-15
            )


def test_a_reach_that_is_too_long_gets_no_series():
    assert not series_of(CORRELATIONS["gaussian"], np.array([12, 1e9]), np.ones(2)).degrees.any()


@pytest.mark.slow
@every_tiling
@pytest.mark.parametrize("dataset", [DATASET, ORDERED], ids=["categories", "ordered"])
@pytest.mark.parametrize("shift", [-40, -7, 0, 4, 14])
def test_every_way_to_a_covariance_gives_the_plain_one(tiling, dataset, shift):
    parameters = PARAMETERS.copy()
    Parameters.of(parameters).log_theta[:] += shift
    lower = np.tril(RANDOM.random((19, 19))) + np.eye(19)
    weights, direction = RANDOM.normal(size=(2, 19))
    for candidate in KERNEL_CANDIDATES:
        covariance = Covariance(Features(dataset), candidate, parameters)
        expected = covariance(dataset.points, NEW)
        sites = SiteCovariances(covariance, dataset.points, TILINGS[tiling])
        assert sites.matrix(NEW) == pytest.approx(expected, abs=3e-12 if shift > 0 else 2e-14)

        whitened = solve_triangular(lower, expected, lower=True)
        sums = sites.sums(NEW, weights, Triangle.of(lower, TILINGS[tiling]), direction)
        plain = [weights @ expected, np.square(whitened).sum(axis=0), direction @ whitened]
        assert np.array(sums) == pytest.approx(np.array(plain), abs=1e-10)


def test_a_points_prediction_does_not_depend_on_the_other_points():
    draws = [Draw(candidate, PARAMETERS) for candidate in list(CANDIDATES.values())[::13]]
    model = Ensemble(DATASET, draws)
    one_by_one = np.hstack([model.predict(point[None]) for point in NEW])
    assert np.array_equal(model.predict(NEW), one_by_one)
    assert np.array(model.predict(NEW[:0])).shape == (3, 0)


def test_a_repeated_draw_counts_as_often_as_it_was_drawn():
    candidates = list(CANDIDATES.values())[::40]
    repeated = [Draw(candidates[i], PARAMETERS) for i in (0, 0, 0, 1, 2, 2, 3, 0, 1, 1, 1, 3)]
    # The warps of a candidate that has none make the draws distinct, and change nothing else.
    unused = np.arange(len(PARAMETERS)) == 6
    apart = [Draw(c, p + i * unused) for i, (c, p) in enumerate(repeated) if not c.warped]
    assert len(apart) == len(repeated)
    merged, each = Ensemble(DATASET, repeated), Ensemble(DATASET, apart)
    assert np.array(merged.predict(RUNS)) == pytest.approx(np.array(each.predict(RUNS)))
    assert merged.left_out().interval(0.9) == pytest.approx(each.left_out().interval(0.9))


def test_the_average_is_winsorised():
    values, counts = RANDOM.normal(size=(7, 30)), np.array([1, 4, 2, 1, 9, 1, 2])
    expected = mstats.winsorize(np.repeat(values, counts, axis=0), 0.1, axis=0).mean(axis=0)
    assert _winsorised_means(values, counts, np.empty((0, 0)), 2) == pytest.approx(expected.data)


@pytest.mark.parametrize("power", [1e-7, -1e-7, 0.3, -0.8, 2.5, 50])
def test_a_power_is_inverted_to_rounding(power):
    z = np.append(RANDOM.uniform(-3, 1.2, 1000), [0, 1e-20, np.nan])
    with np.errstate(divide="ignore"):
        expected = np.exp(np.log1p(np.maximum(power * z, -1)) / power)
    assert _inverse_power(z, power, np.inf) == pytest.approx(expected, 1e-14, 0, nan_ok=True)
