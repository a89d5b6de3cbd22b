"""Distributions that need more than SciPy's defaults."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import compexp_dist as cx
from compexp_dist.settings.factors import factor_of

PLACES = np.linspace(0.05, 0.95, 7)


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"distribution": "uniform", "range": [0, 10]}, stats.uniform(0, 10)),
        ({"distribution": "uniform", "range": [0.2, 0.5]}, stats.uniform(0.2, 0.3)),
        (
            {"distribution": "beta", "parameters": {"a": 2, "b": 5}, "range": [3, 7]},
            stats.beta(2, 5, 3, 4),
        ),
        (
            {"distribution": "triangular", "parameters": {"c": 0.3}, "range": [-1, 1]},
            stats.triang(0.3, -1, 2),
        ),
        (
            {"distribution": "uniform", "parameters": {"scale": 2}, "range": [0, 10]},
            stats.uniform(0, 2),
        ),
        (stats.truncnorm(0, math.inf), stats.halfnorm()),
    ],
)
def test_a_factor_has_the_quantiles_of_the_law_that_it_names(keys, law):
    factor = factor_of("x", keys)
    assert factor.from_unit(PLACES) == pytest.approx(law.ppf(PLACES))
    assert factor_of("x", factor.keys) == factor


def test_an_infinite_parameter_is_stored_and_read_back():
    design = cx.optimal_design(5, {"x": stats.truncnorm(0, math.inf)}, starts=1, store="s.zarr")
    assert (cx.export("s.zarr") == design).all()


def test_a_range_that_truncates_a_bounded_law_is_told(caplog):
    keys = {"distribution": "beta", "parameters": {"a": 2, "b": 2}, "range": [0, 0.5]}
    design = cx.optimal_design(1, {"x": keys}, starts=1)
    assert design["x"] == pytest.approx(stats.beta(2, 2).ppf(0.25))
    assert "the range of x truncates its beta distribution" in caplog.text


@pytest.mark.parametrize("ends", [(-1, 2), (0, 2 * math.pi), (2, 5), (-math.pi, math.pi)])
def test_an_angle_may_have_any_range_within_a_turn(ends):
    def mass(top):
        return integrate.quad(lambda angle: math.exp(2 * math.cos(angle)), ends[0], top)[0]

    factor = factor_of("x", {"distribution": "vonmises", "parameters": {"kappa": 2}, "range": ends})
    values = factor.from_unit(PLACES)
    assert [mass(value) / mass(ends[1]) for value in values] == pytest.approx(PLACES)
    assert factor.to_unit(values) == pytest.approx(PLACES)


@pytest.mark.parametrize("name", ["normal", "norm"])
def test_the_users_own_law_is_not_taken_for_scipys(name):
    class Own(stats.rv_continuous):
        def _cdf(self, x):
            return x

    for law in (Own(a=0, b=1, name=name), Own(a=0, b=1, name=name)()):
        with pytest.raises(cx.InputError, match=f"{name} is not one of scipy"):
            cx.optimal_design(5, {"x": law})
