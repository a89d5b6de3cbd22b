"""What models give when their factors are correlated."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import compexp_dist as cx
from compexp_dist.engine.runtime.executors import ThreadExecutor
from compexp_dist.reports import summaries

NAMES = list("abcde")
SLOPES = np.array([2.0, -1.0, 0.0, 1.5, 1.0])
CORRELATIONS = [{"factors": ["a", "b", "c"], "value": 0.6}, {"factors": ["a", "d"], "value": -0.3}]
MATRIX = np.eye(5)
MATRIX[:3, :3] += 0.6 * (1 - np.eye(3))
MATRIX[0, 3] = MATRIX[3, 0] = -0.3


@cache
def design():
    factors = dict.fromkeys(NAMES, stats.norm(0, 1))
    return cx.design(24, factors, correlations=CORRELATIONS, method="sobol", seed=1)


@cache
def linear_model():
    return cx.Emulator().fit(design(), np.asarray(design()) @ SLOPES)


def linear_shapley(slopes):
    """The closed form of Owen and Prieur (2017), over every order."""

    def explained(known):
        covariances = MATRIX[known] @ slopes
        return covariances @ np.linalg.solve(MATRIX[np.ix_(known, known)], covariances)

    effects = np.zeros(len(slopes))
    for order in map(list, itertools.permutations(range(len(slopes)))):
        effects[order] += np.diff([explained(order[:count]) for count in range(len(order) + 1)])
    return effects / math.factorial(len(slopes)) / (slopes @ MATRIX @ slopes)


def figures(indices):
    return np.transpose([[index["mean"], *index["ci"]] for index in indices.values()])


def test_shapley_effects_have_their_closed_form_in_the_linear_gaussian_case():
    linear_model().save("model.zarr")
    result = cx.sensitivity("model.zarr", workers=1, report="page.html")
    means, lows, highs = figures(result["shapley"])
    truth = linear_shapley(SLOPES)
    assert means == pytest.approx(truth, abs=0.008)
    assert ((2 * lows - means <= truth) & (truth <= 2 * highs - means)).all()
    assert "first" not in result
    assert result["correlations"] == CORRELATIONS
    assert result["warnings"] == []
    assert result["output"]["sd"]["mean"] == pytest.approx(np.sqrt(SLOPES @ MATRIX @ SLOPES), 0.005)
    idle = result["main_effects"]["c"]
    assert np.polyfit(idle["values"], idle["mean"], 1)[0] == pytest.approx(MATRIX[2] @ SLOPES, 0.02)
    assert "does nothing itself gets a share" in " ".join(map(str, summaries.sensitivity(result)))


@pytest.mark.slow
def test_shapley_effects_of_ishigamis_function_from_100_runs():
    """The truth is from 2^19 Sobol points of the function itself, for each subset."""
    correlations = [{"factors": ["a", "c"], "value": 0.8}]
    runs = cx.design(100, dict.fromkeys("abc", (-np.pi, np.pi)), correlations=correlations, seed=1)
    a, b, c = np.asarray(runs).T
    model = cx.Emulator().fit(runs, np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a))
    result = cx.sensitivity(model, workers=1)
    assert figures(result["shapley"])[0] == pytest.approx([0.2336, 0.5338, 0.2325], abs=0.005)
    assert result["blind_spot"] is None


@pytest.mark.slow
def test_a_curve_has_shapley_effects_along_it():
    times, other_slopes = np.linspace(0, 1, 12), np.eye(5)[4]
    curves = np.asarray(design()) @ (np.outer(SLOPES, 1 - times) + np.outer(other_slopes, times))
    model = cx.Emulator().fit(design(), curves, along={"t": times})
    along = cx.sensitivity(model, workers=1, report="page.html")["along"]["shapley"]
    first, last = np.transpose([index["mean"] for index in along.values()])[[0, -1]]
    assert first == pytest.approx(linear_shapley(SLOPES), abs=0.02)
    assert last == pytest.approx(other_slopes, abs=0.02)


def test_the_probability_follows_the_correlations_and_blames_no_idle_factor():
    sd = np.sqrt(SLOPES @ MATRIX @ SLOPES)
    result = cx.probability(linear_model(), {"y": {"max": 4 * sd}})
    assert result["probability"]["mean"] == pytest.approx(stats.norm.sf(4), rel=0.02)
    shares = [result["drivers"][name]["share"] for name in NAMES]
    assert shares == pytest.approx(SLOPES**2 / (SLOPES @ SLOPES), abs=0.02)
    point = list(result["likeliest"]["point"].values())
    assert point == pytest.approx(4 * MATRIX @ SLOPES / sd, abs=0.02)


def test_suggested_runs_follow_the_correlations():
    runs = dict(zip(NAMES, np.asarray(design()).T, strict=True))
    runs["y"] = np.sin(np.asarray(design())).prod(axis=1)
    batch = cx.suggest(runs, "y", factors=design(), points=40)
    assert np.corrcoef(ndtri(batch.unit.T))[0, 1:3].min() > 0.3


@pytest.mark.parametrize("own", [None, []], ids=["the model's", "none"])
def test_they_are_the_prior_of_a_calibration_given_what_is_fixed(own, monkeypatch):
    monkeypatch.setattr("compexp_dist.api.calibrating.executor_for", lambda *_: ThreadExecutor())
    keys = {"fix": {"c": 1.5}, "correlations": own, "seed": 1, "chains": 16, "draws": 250}
    case = cx.calibrate(linear_model(), {"y": [2.0]}, noise={"y": 1.0}, **keys)

    prior = MATRIX if own is None else np.eye(5)
    observed = np.array([np.eye(5)[2], SLOPES])
    gain = prior @ observed.T @ np.linalg.inv(observed @ prior @ observed.T + np.diag([0, 1]))
    means, sds = gain @ [1.5, 2.0], np.sqrt((prior - gain @ observed @ prior).diagonal().clip(0))
    for name, unknown in case["posterior"].items():
        assert unknown["mean"] == pytest.approx(means[NAMES.index(name)], abs=0.08)
        assert unknown["sd"] == pytest.approx(sds[NAMES.index(name)], rel=0.08)
