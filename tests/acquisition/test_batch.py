"""Acquisitions on a kriging model, whose answers have closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.batch import ACQUISITIONS, choose_points
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.dataset import Dataset
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.space import Space

RUNS = np.array([[0.0], [0.15], [0.3], [0.45], [1.0]])
LINE = np.linspace(0, 1, 201)[:, None]


def kriging_models(points, responses):
    settings = ModelSettings(kernel="matern52", theta=[20.0], sigma2=1.0)
    dataset = Dataset.of_points(Space.cube(points.shape[1]), points, {"y": responses})
    return FittedModels.of(dataset, lambda runs: settings.likelihood_search(runs).base)


@pytest.mark.parametrize(("goal", "sign"), [("maximize", 1), ("minimize", -1)])
def test_the_expected_improvement_is_the_textbooks(goal, sign):
    responses = np.sin(6 * RUNS[:, 0])
    models = kriging_models(RUNS, responses)
    # A pending point at a run changes nothing, but it ends the first point's trust in the mean.
    acquisition = ACQUISITIONS[goal](models, RUNS[:1], LINE)
    points = np.array([[0.22], [0.6], [0.8]])
    mean, sd, _ = models.surrogates["y"].predict(points)
    z = (sign * mean - np.max(sign * responses)) / sd
    expected = sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    assert np.exp(acquisition.log_values(points)) == pytest.approx(expected, rel=1e-5)


def test_a_point_that_is_added_counts_as_one_that_was_pending_from_the_start():
    models = kriging_models(RUNS, np.sin(6 * RUNS[:, 0]))
    others = LINE[[10, 110, 170]]
    for make_acquisition in ACQUISITIONS.values():
        added = make_acquisition(models, LINE[:0], LINE)
        before = added.log_values(others)
        added.add_pending(LINE[150])
        expected = make_acquisition(models, LINE[[150]], LINE).log_values(others)
        assert added.log_values(others) == pytest.approx(expected, abs=1e-5)
        assert np.abs(before - expected).max() > 0.5


class Peak(Acquisition):
    def __init__(self, *arguments, is_refined):
        super().__init__(*arguments)
        self._is_refined = is_refined

    def log_values(self, points):
        return -np.square(points - 0.3).sum(axis=1)

    def promising_runs(self):
        return self.models.dataset.points[:0] if self._is_refined else None


def test_the_optimiser_goes_beyond_the_candidates_only_if_the_acquisition_asks():
    models = kriging_models(np.eye(4), np.arange(4.0))
    rough, fine = (
        np.abs(choose_points(models, partial(Peak, is_refined=is_refined), 1, seed=1) - 0.3).max()
        for is_refined in (False, True)
    )
    assert fine < 0.002 < 0.02 < rough < 0.2
