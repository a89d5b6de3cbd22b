"""Treatments in a field, against dense formulas."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import compexp_dist as cx


def trial(rows=8, columns=9, treatments="abcdef", seed=0):
    random = np.random.default_rng(seed)
    plots = pd.DataFrame(itertools.product(range(rows), range(columns)), columns=["row", "col"])
    noise = np.linalg.cholesky(0.35 ** cdist(plots, plots)) @ random.normal(size=len(plots))
    levels = random.permutation(len(plots)) % len(treatments)
    return plots.assign(variety=[treatments[k] for k in levels], y=50 + 2 * levels + noise)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("prior", [0.0, 0.2])
def test_estimates_and_errors_follow_the_dense_formulas(trend, prior):
    plots = trial().drop([3, 40]).sample(frac=1, random_state=0)
    result = cx.field(plots, 3, treatment="variety", trend=trend, prior=prior)

    places = plots[["row", "col"]].to_numpy()
    parts = [np.isclose(cdist(places, places), distance) * 1.0 for distance in (0, 1, 2**0.5)]
    x = pd.get_dummies(plots.variety).to_numpy(float)
    if trend == "linear":
        x = np.hstack([x, places - places.mean(axis=0)])
    precision = np.linalg.inv(parts[0] + prior * parts[1] + prior ** (2**0.5) * parts[2])
    weights = np.linalg.solve(x.T @ precision @ x, x.T @ precision)
    r, y = precision - precision @ x @ weights, plots.y.to_numpy()
    equations = [[np.trace(r @ one @ r @ other) for one in parts] for other in parts]
    gamma = np.linalg.solve(equations, [y @ r @ one @ r @ y for one in parts])
    assert result["gamma"] == pytest.approx(gamma)

    covariance = (weights @ np.tensordot(gamma, parts, 1) @ weights.T)[:6, :6]
    table, centring = pd.DataFrame(result["treatments"]).T, np.eye(6) - 1 / 6
    assert table["mean"].tolist() == pytest.approx((weights @ y)[:6])
    assert table.effect.tolist() == pytest.approx(centring @ (weights @ y)[:6])
    errors = np.sqrt((centring @ covariance @ centring).diagonal())
    assert table.standard_error.tolist() == pytest.approx(errors)
    pairs = [a - b for a, b in itertools.combinations(np.eye(6), 2)]
    of_differences = np.mean([pair @ covariance @ pair for pair in pairs])
    assert result["layouts"]["this"]["standard_error"] ** 2 == pytest.approx(of_differences)


def test_a_randomised_layout_has_its_closed_form_and_blocks_do_better():
    plots = trial(12, 12, treatments=[10, 20, 30, 40])
    result = cx.field(plots, 3, treatment="variety", likelihood=False)
    assert list(result["treatments"]) == ["10", "20", "30", "40"]
    between_plots = 2 * np.dot(result["gamma"][1:], result["pairs"][1:]) / (144 * 143)
    errors = {name: one["standard_error"] for name, one in result["layouts"].items()}
    assert errors["randomised"] ** 2 == pytest.approx(
        (result["gamma"][0] - between_plots) / 18, 0.02
    )
    assert errors["compact_blocks"] < errors["blocks_along_rows"] < errors["randomised"]


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        ({"variety": "a"}, {}, "has one value"),
        ({"variety": range(72)}, {}, "72 treatments leave nothing"),
        ({"variety": lambda plots: plots.row}, {"trend": "linear"}, "told from the trend"),
        ({}, {"treatment": "row"}, "another role"),
        ({"variety": [None] + ["a"] * 35 + ["b"] * 36}, {}, "variety is missing"),
    ],
)
def test_a_trial_that_cannot_be_analysed_is_refused(change, keys, words):
    with pytest.raises(cx.InputError, match=words):
        cx.field(trial().assign(**change), 2, **{"treatment": "variety", "value": "y"} | keys)
