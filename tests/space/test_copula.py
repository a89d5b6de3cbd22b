"""Correlations between factors, in the keys and in designs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtri

import compexp_dist as cx

FACTORS = {"a": stats.norm(3, 2), "b": stats.lognorm(0.5), "c": (0, 4), "alloy": ["x", "y"]}
PAIRS = [{"factors": ["a", "b"], "value": 0.8}, {"factors": ["c", "b"], "value": -0.4}]
MATRIX = np.array([[1, 0.8, 0], [0.8, 1, -0.4], [0, -0.4, 1]])


def scores(design):
    return np.array([(design["a"] - 3) / 2, 2 * np.log(design["b"]), ndtri(design["c"] / 4)])


def test_a_sequence_has_the_copula_and_the_margins_and_goes_on_as_it_began():
    keys = {"method": "sobol", "seed": 1, "correlations": PAIRS}
    whole = cx.design(4096, FACTORS, **keys)
    assert np.cov(scores(whole)) == pytest.approx(MATRIX, abs=0.01)
    more = cx.design(8, FACTORS, existing=cx.design(8, FACTORS, **keys), **keys)
    assert more.unit == pytest.approx(whole.unit[8:16])


def test_a_latin_design_keeps_its_values():
    keys = {"method": "latin", "seed": 1}
    independent = cx.design(1000, FACTORS, **keys)
    correlated = cx.design(1000, FACTORS, correlations=PAIRS, **keys)
    assert np.array_equal(np.sort(correlated.unit, axis=0), np.sort(independent.unit, axis=0))
    assert np.corrcoef(scores(correlated)) == pytest.approx(MATRIX, abs=0.06)


@pytest.mark.parametrize("keys", [{"method": "sobol"}, {"iterations": 200, "starts": 1}])
def test_constraints_hold_for_the_correlated_runs(keys):
    limit = [{"coefficients": {"a": 1, "c": 1}, "max": 6}]
    design = cx.design(40, FACTORS, correlations=PAIRS, constraints=limit, seed=1, **keys)
    assert (design["a"] + design["c"] <= 6).all()
    assert np.corrcoef(scores(design)[:2])[0, 1] > 0.5


def test_the_command_correlates_every_pair_of_a_batch(compexp):
    factors = [f"--factor={name}=0:1" for name in "abc"]
    options = ["--correlation", "a,b,c=0.6", "--method", "sobol", "--seed", 1, "-o", "runs.csv"]
    compexp("design", "--points", 2048, *factors, *options)
    matrix = np.corrcoef(ndtri(pd.read_csv("runs.csv").to_numpy().T))
    assert matrix[np.triu_indices(3, 1)] == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        ({"ab": 0.9, "de": 0.5, "bc": 0.9, "ac": -0.5}, "no law has those between a, b, c, which"),
        ({"ab": 0.9, "bc": 0.9}, "give one to a and c, which now have 0"),
        ({"abc": -0.5}, "between a, b, c make each follow from the others"),
        ({"abc": 0.5, "ba": 0.4}, "b and a have two correlations, 0.5 and 0.4"),
        ({"aa": 0.5}, "a is named twice"),
        ({"ab": 1}, "must lie between -1 and 1"),
        ({"az": 0.5}, "there is no factor z"),
        ({"an": 0.5}, "n is an integer"),
    ],
)
def test_correlations_that_no_law_has_are_refused(correlations, message):
    factors = dict.fromkeys("abcde", (0, 1)) | {"n": (1, 5, "int")}
    keys = [{"factors": list(names), "value": value} for names, value in correlations.items()]
    with pytest.raises(cx.InputError, match=message):
        cx.design(10, factors, correlations=keys)


@pytest.mark.parametrize(
    "keys",
    [{"kind": "strauss", "points": 9}, {"kind": "oa", "runs": 9, "levels": 3}],
    ids=lambda keys: keys["kind"],
)
def test_a_kind_that_cannot_correlate_names_one_that_can(keys):
    job = keys | {"factors": 2, "correlations": [{"factors": ["x1", "x2"], "value": 0.5}]}
    with pytest.raises(cx.InputError, match=r"cannot take correlations; .*optimize"):
        cx.plan(job)
