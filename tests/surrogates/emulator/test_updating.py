import numpy as np
import pytest

from compexp_dist.dataset import Dataset
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator import updating
from compexp_dist.surrogates.emulator.search import Search

POINTS = np.random.default_rng(0).random((90, 2))
RESPONSES = np.exp(np.sin(4 * POINTS[:, 0]) + POINTS[:, 1])


def runs(responses):
    return Dataset.of_points(Space.cube(2), POINTS[: len(responses)], {"y": responses})


def test_the_searches_of_a_long_study_are_few_and_of_most_of_its_runs():
    searched = np.array([updating.searched_runs(count) for count in range(1, 5001)])
    assert searched[:80].tolist() == list(range(1, 81))
    assert (searched > 0.8 * np.arange(1, 5001)).all()
    assert len(set(searched[80:])) < 20


def test_the_draws_of_the_earlier_runs_are_given_all_of_them_whatever_is_remembered():
    searched = Search(runs(RESPONSES[:80]), 3, restarts=False).fit()
    for _ in range(2):
        model = updating.updated_emulator(runs(RESPONSES), 3)
        np.testing.assert_equal(model.state(), searched.state())
        assert model.mean(POINTS[80:]) == pytest.approx(RESPONSES[80:], abs=1e-5)


@pytest.mark.parametrize(
    "responses", [np.append(RESPONSES[:89], -0.5), np.append(np.ones(85), RESPONSES[85:])]
)
def test_newer_runs_that_change_sign_or_first_vary_get_a_search_of_their_own(responses):
    model = updating.updated_emulator(runs(responses), 0)
    np.testing.assert_equal(model.state(), Search(runs(responses), restarts=False).fit().state())
