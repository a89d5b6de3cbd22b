"""The parts of the model of many runs, against dense formulas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from compexp_dist.compiled.cpu import TILINGS
from compexp_dist.dataset import Dataset
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.candidates import Candidate
from compexp_dist.surrogates.emulator.covariance import Covariance
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.many_runs.groups import Groups
from compexp_dist.surrogates.emulator.many_runs.inducing import Basis
from compexp_dist.surrogates.emulator.many_runs.local_fit import Likelihood
from compexp_dist.surrogates.emulator.many_runs.neighbours import LocalParameters, LocalProcess
from compexp_dist.surrogates.emulator.many_runs.residuals import Residuals
from compexp_dist.surrogates.emulator.many_runs.selection import select_points
from tests.surrogates.emulator.test_gaussian_process import CURVES, PARAMETERS, SPACE
from tests.surrogates.emulator.test_site_covariances import every_tiling

RANDOM = np.random.default_rng(0)
DISTINCT = np.column_stack([RANDOM.random((150, 2)), np.arange(150) % 3 / 2])
FIRST_RUNS = np.append(np.arange(150), [4, 4, 9, 70])
POINTS, GROUPS = DISTINCT[FIRST_RUNS], Groups(FIRST_RUNS)
VALUES = np.sin(4 * POINTS[:, 0]) + POINTS[:, 1] * POINTS[:, 2] + RANDOM.normal(0, 0.05, 154)
FEATURES = Features(Dataset.of_points(SPACE, POINTS, {"y": VALUES}))
COVARIANCE = Covariance(FEATURES, Candidate("matern52", "product", "none", "linear"), PARAMETERS)
NUGGET = 0.01
LOCAL = LocalProcess(
    POINTS, GROUPS, SPACE.categories, LocalParameters("matern32", np.array([9, 4, 0.5]), NUGGET)
)
NEW = np.column_stack([RANDOM.random((9, 2)), np.arange(9) % 3 / 2])


def global_process(inducing, kept=slice(None)):
    runs = GROUPS.distinct[kept]
    basis = Basis(COVARIANCE, inducing, np.linalg.cholesky(COVARIANCE(inducing, inducing)))
    equations = basis.normal_equations(
        POINTS[runs], GROUPS.means(VALUES)[runs], GROUPS.counts[runs]
    )
    return basis.solve(*equations, NUGGET)


def test_with_every_run_as_an_inducing_point_the_global_process_is_the_exact_one():
    process = global_process(DISTINCT)
    towards = COVARIANCE(POINTS, NEW)
    weights = np.linalg.solve(COVARIANCE(POINTS, POINTS) + NUGGET * np.eye(154), towards)
    assert process.mean(NEW) == pytest.approx(VALUES @ weights)
    of_coefficients, beyond_basis = process.variances(NEW)
    expected = COVARIANCE.variances(NEW) - (weights * towards).sum(axis=0)
    assert NUGGET * of_coefficients + beyond_basis == pytest.approx(expected)


@pytest.mark.parametrize("run", [0, 4, 150, 100])
def test_leaving_a_run_out_is_fitting_again_without_its_group(run):
    process = global_process(DISTINCT[:40])
    residuals = Residuals(process, POINTS, GROUPS, VALUES - process.mean(POINTS))
    again = global_process(DISTINCT[:40], GROUPS.distinct != FIRST_RUNS[run])
    expected = VALUES - again.mean(POINTS)

    left_out = residuals.left_out(np.array([run]))
    assert left_out.residuals == pytest.approx(expected[[run]])
    assert np.array(left_out.variances) == pytest.approx(np.array(again.variances(POINTS[[run]])))
    neighbours = LOCAL.nearest_others(np.array([run]), 20)
    assert FIRST_RUNS[run] not in neighbours
    assert residuals.around(left_out, neighbours) == pytest.approx(
        GROUPS.means(expected)[neighbours]
    )


def test_the_inducing_points_come_with_their_factor_and_crowd_where_the_response_is_rough():
    pool = RANDOM.random((1200, 3))
    features = Features(Dataset.of_points(Space.cube(3), pool, {"y": pool[:, 0]}))
    covariance = Covariance(features, Candidate("matern32", "radial", "none"), PARAMETERS)
    rows, lower, _ = select_points(covariance, 0.05, pool, np.abs(pool[:, 0] - 0.5))
    assert len(set(rows)) == len(rows) < len(pool)
    assert lower @ lower.T == pytest.approx(covariance(pool[rows], pool[rows]), abs=1e-12)
    assert np.mean(np.abs(pool[rows[:150], 0] - 0.5) < 0.1) > 0.25


@every_tiling
@pytest.mark.parametrize("count", [1, 30, 37, 126, 500])
def test_the_local_process_is_kriging_on_the_neighbours(tiling, count):
    _, neighbours = LOCAL.nearest(NEW, count)
    values = GROUPS.means(VALUES)[neighbours]
    kriged = LOCAL.krige(NEW, neighbours, values, TILINGS[tiling])

    def correlations(points, others):
        gaps = np.abs(points[:, None] - others)
        gaps[..., 2] = gaps[..., 2] > 0
        return CURVES["matern32"](gaps**2 @ LOCAL.parameters.theta)

    for i, runs in enumerate(neighbours):
        among = correlations(POINTS[runs], POINTS[runs]) + np.diag(NUGGET / GROUPS.counts[runs])
        towards = correlations(POINTS[runs], NEW[[i]])[:, 0]
        weights = np.linalg.solve(among, towards)
        errors = np.linalg.solve(np.linalg.cholesky(among[::-1, ::-1]), values[i, ::-1])
        expected = [weights @ values[i], 1 - weights @ towards, np.mean(errors[-16:] ** 2)]
        assert np.array(kriged)[:3, i] == pytest.approx(expected)


def test_the_nearest_run_is_found_to_within_the_slack():
    distances, _ = LOCAL.nearest(NEW, 5)
    exact = np.sort(cdist(LOCAL.coordinates(NEW), LOCAL.coordinates(DISTINCT)))[:, :5]
    assert (distances <= 1.3 * exact).all()


@pytest.mark.parametrize("kernel", ["matern32", "matern52"])
def test_the_gradient_of_the_local_likelihood_is_its_slope(kernel):
    runs = np.arange(0, 154, 2)
    neighbours = LOCAL.nearest_others(runs, 12)
    values = np.column_stack([VALUES[runs], GROUPS.means(VALUES)[neighbours]])
    likelihood = replace(Likelihood.of(LOCAL, runs, neighbours, values), kernel=kernel)
    logs = np.log([3, 2, 0.4, 0.02])
    slopes = [
        (likelihood.at(logs + step).value - likelihood.at(logs - step).value) / 2e-5
        for step in 1e-5 * np.eye(4)
    ]
    assert likelihood.at(logs).gradient == pytest.approx(slopes, rel=1e-4)
