"""Acquisitions on a kriging model, whose answers have closed forms."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import hypervolume
from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.batch import ACQUISITIONS
from compexp_dist.acquisition.hypervolume import HypervolumeImprovement
from compexp_dist.acquisition.improvement import ExpectedImprovement
from compexp_dist.acquisition.limits import LimitChances
from compexp_dist.acquisition.optimiser import Optimiser
from compexp_dist.dataset.limits import Limit
from tests.acquisition.kriged import goal_of, kriging_models

RUNS = np.array([[0.0], [0.15], [0.3], [0.45], [1.0]])
LINE = np.linspace(0, 1, 201)[:, None]
POINTS = np.array([[0.22], [0.6], [0.8]])
WAVE, RAMP = np.sin(6 * RUNS[:, 0]), RUNS[:, 0] ** 2


def improvement(models, sign, best):
    mean, sd, _ = models.surrogates["y"].predict(POINTS)
    z = (sign * mean - best) / sd
    return sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z))


@pytest.mark.parametrize(("aim", "sign"), [("maximize", 1), ("minimize", -1)])
def test_the_expected_improvement_is_the_textbooks(aim, sign):
    models = kriging_models(RUNS, y=WAVE)
    # A pending point at a run changes nothing, but it ends the first point's trust in the mean.
    acquisition = ACQUISITIONS[aim](models, goal_of(aim), RUNS[:1], LINE)
    expected = improvement(models, sign, np.max(sign * WAVE))
    assert np.exp(acquisition.log_values(POINTS)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("ends", [(-np.inf, 0.05), (0.1, np.inf), (0.01, 0.05)])
def test_under_a_limit_it_is_over_the_best_run_that_meets_it_and_times_the_chance(ends):
    models = kriging_models(RUNS, y=WAVE, g=RAMP)
    goal = goal_of("maximize", Limit("g", *ends))
    acquisition = ExpectedImprovement(models, goal, RUNS[:1], LINE)
    mean, sd, _ = models.surrogates["g"].predict(POINTS)
    chance = stats.norm.cdf(ends[1], mean, sd) - stats.norm.cdf(ends[0], mean, sd)
    best = WAVE[(ends[0] <= RAMP) & (ends[1] >= RAMP)].max()
    expected = chance * improvement(models, 1, best)
    assert np.exp(acquisition.log_values(POINTS)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("ends", [(-np.inf, -50), (50, np.inf), (50, 51)])
def test_while_no_run_meets_a_limit_a_point_is_worth_its_chance_however_small(ends):
    models = kriging_models(RUNS, y=WAVE, g=RAMP)
    goal = goal_of("minimize", Limit("g", *ends))
    mean, sd, _ = models.surrogates["g"].predict(POINTS)
    expected = stats.norm.logsf(np.maximum(ends[0] - mean, mean - ends[1]) / sd)
    logs = ExpectedImprovement(models, goal, RUNS[:0], LINE).log_values(POINTS)
    assert logs == pytest.approx(expected, rel=1e-5)
    assert expected.max() < -1000


def test_a_slack_is_0_where_the_limit_is_so_many_sd_away():
    models = kriging_models(RUNS, g=RAMP)
    (mean,), (sd,), _ = models.surrogates["g"].predict(POINTS[:1])
    limit = Limit("g", mean - 2 * sd, mean + 5 * sd)
    low, high = LimitChances(models, [limit], RUNS[:0]).slacks(POINTS[:1], sds=2)
    assert (low[0], high[0]) == pytest.approx((0, 3 * sd), abs=1e-6)


@pytest.mark.parametrize(("count", "tolerance"), [(2, 0.05), (3, 0.05), (4, 0.15)])
def test_the_expected_gain_in_hypervolume_is_the_mean_over_draws(count, tolerance):
    outputs = {f"y{k}": np.sin(4 * RUNS[:, 0] + 2.3 * k) for k in range(count)}
    models = kriging_models(RUNS, **outputs)
    goal = goal_of("minimize", outputs=outputs)
    # With the runs as its candidates, its reference is a margin beyond their front.
    logs = HypervolumeImprovement(models, goal, RUNS[:0], RUNS).log_values(POINTS[1:])

    runs = np.column_stack(list(outputs.values()))
    front = np.array([run for run in runs if not (runs < run).all(axis=1).any()])
    spans = np.ptp(front, axis=0)
    reference = front.max(axis=0) + (0.3 if count < 4 else 0.1) * spans
    scores = stats.norm.ppf(stats.qmc.Sobol(count, rng=1).random(512))
    expected = []
    for point in POINTS[1:]:
        means, sds, _ = np.hstack(
            [models.surrogates[name].predict(point[None]) for name in outputs]
        )
        volumes = [hypervolume(np.vstack([front, means + sds * z]), reference) for z in scores]
        expected.append((np.mean(volumes) - hypervolume(front, reference)) / spans.prod())
    # Along rays, it is in units of the part of the unit ball where all is positive.
    unit = np.pi**2 / 32 if count == 4 else 1
    assert unit * np.exp(logs) == pytest.approx(expected, rel=tolerance)


def test_a_point_that_is_added_counts_as_one_that_was_pending_from_the_start():
    models = kriging_models(RUNS, y=WAVE, g=RAMP)
    others = LINE[[10, 110, 170]]
    cases = [
        (kriging_models(RUNS, y=WAVE), goal_of(aim), make) for aim, make in ACQUISITIONS.items()
    ]
    cases.append((models, goal_of("minimize", Limit("g", high=0.9)), ExpectedImprovement))
    cases.append((models, goal_of("minimize", outputs="yg"), HypervolumeImprovement))
    for models, goal, make_acquisition in cases:
        added = make_acquisition(models, goal, LINE[:0], LINE)
        before = added.log_values(others)
        added.add_pending(LINE[150])
        expected = make_acquisition(models, goal, LINE[[150]], LINE).log_values(others)
        assert added.log_values(others) == pytest.approx(expected, abs=1e-5)
        assert np.abs(before - expected).max() > 0.5


class Peak(Acquisition):
    """It is greatest at 0.3 along each factor."""

    def log_values(self, points):
        return -np.square(points - 0.3).sum(axis=1)


class RefinedPeak(Peak):
    def promising_runs(self):
        return self.models.dataset.points[:0]


class SolvedPeak(RefinedPeak):
    def local_problem(self):
        return lambda points: -self.log_values(points)[None]


def test_the_optimiser_goes_as_far_beyond_the_candidates_as_the_acquisition_asks():
    models = kriging_models(np.eye(4), y=np.arange(4.0))
    errors = []
    for make_acquisition in (Peak, RefinedPeak, SolvedPeak):
        optimiser = Optimiser(models.fixed, np.eye(4), np.random.default_rng(1))
        peak = make_acquisition(models, goal_of("maximize"), np.eye(4)[:0], optimiser.candidates)
        errors.append(np.abs(optimiser.best_point(peak) - 0.3).max())
    rough, refined, solved = errors
    assert solved < 1e-8 < refined < 0.002 < 0.02 < rough < 0.2
