"""The default design, and the plain ones."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import gmean, qmc

import compexp_dist as cx
from tests.spaces import MIXTURE, PARTS, TYPED, some

METHODS = ("sobol", "halton", "latin")
TRIANGLE = [{"coefficients": {"x1": 1, "x2": 1}, "max": 1}]


def cells(unit):
    return np.sort((unit * len(unit)).astype(int), axis=0).T.tolist()


def smooth(x):
    return np.sin(5 * x[:, 0]) * np.exp(x[:, 1]) + (x[:, 1] - x[:, -1] ** 2) ** 2


def error_of_model(design, points):
    model = cx.Emulator(factors={"factors": 3}).fit(design, smooth(design))
    return np.sqrt(np.mean((model.predict(points) - smooth(points)) ** 2))


@pytest.mark.parametrize("size", [(1, 2), (2, 1), (9, 1), (3, 7), (30, 3)])
def test_it_is_a_latin_hypercube(size):
    design = cx.design(*size, seed=1, starts=1)
    assert cells(design.unit) == [list(range(size[0]))] * size[1]
    assert design.result["criterion"] == "prediction"


@pytest.mark.slow
@pytest.mark.parametrize("constraints", [[], TRIANGLE], ids=["cube", "triangle"])
def test_a_model_and_a_mean_of_it_beat_those_of_random_latin_hypercubes(constraints):
    def drawn(points, seed, **keys):
        return cx.design(points, 3, seed=seed, constraints=constraints, **keys).unit

    points = drawn(4096, 0, method="sobol")
    ours = [drawn(45, seed, starts=1) for seed in range(3)]
    random = [drawn(45, seed, method="latin") for seed in range(6)]
    errors = [gmean([error_of_model(x, points) for x in designs]) for designs in (ours, random)]
    assert errors[0] < 0.85 * errors[1]
    misses = [[smooth(x).mean() - smooth(points).mean() for x in xs] for xs in (ours, random)]
    assert np.mean(np.square(misses[0])) < 0.5 * np.mean(np.square(misses[1]))


@pytest.mark.parametrize("size", [(12, 2), (12, 3), (15, 3)])
def test_a_few_runs_do_not_lie_on_planes(size):
    assert cx.score(cx.design(*size, seed=1))["regularity"]["pattern"] is None


def test_typed_factors_are_balanced_and_each_category_covers_each_range():
    design = cx.design(42, TYPED, seed=1, starts=1)
    assert set(Counter(design["alloy"]).values()) == {14}
    assert set(Counter(design["blades"]).values()) == {6}
    assert set(Counter(design["mesh"]).values()) == {10, 11}
    for alloy in TYPED["alloy"]["values"]:
        assert cells(design.unit[design["alloy"] == alloy][:, [0, 4]]) == [list(range(14))] * 2


def test_an_integer_of_many_values_repeats_none_and_a_free_tail_stays_finite():
    factors = {"count": (1, 1000, "int"), "wind": {"distribution": "normal", "mean": 0, "sd": 1}}
    design = cx.design(20, factors, seed=1, starts=1, latin=False)
    assert len(set(design["count"])) == 20
    assert np.abs(design["wind"]).max() < 4


def test_a_mixture_adds_up_and_has_the_mean_of_all_mixtures():
    design, every = (
        np.asarray(cx.design(points, PARTS, mixture=MIXTURE, seed=1, **keys))
        for points, keys in ((20, {"starts": 1}), (8192, {"method": "sobol"}))
    )
    np.testing.assert_allclose(design.sum(axis=1), 1)
    np.testing.assert_allclose(design.mean(axis=0), every.mean(axis=0), atol=0.005)


@pytest.mark.parametrize("method", [None, *METHODS])
def test_a_constraint_that_is_a_function_holds(method):
    Path("ring.py").write_text("def ring(x):\n    return abs((x[:, :2] ** 2).sum(1) - 0.6) < 0.3\n")
    design = cx.design(25, 3, constraints=["ring.py:ring"], method=method, seed=1).unit
    assert (np.abs(np.square(design[:, :2]).sum(axis=1) - 0.6) < 0.3).all()
    assert len(np.unique(design, axis=0)) == 25


def test_new_runs_go_where_the_existing_ones_are_not():
    existing = qmc.LatinHypercube(2, rng=1).random(15) * [0.5, 1]
    design = cx.design(15, 2, existing=existing, seed=1, starts=1)
    assert (design.unit[:, 0] > 0.4).sum() >= 13


@pytest.mark.parametrize("method", METHODS)
def test_a_plain_design_has_every_factors_distribution(method):
    design = cx.design(8400, TYPED, method=method, seed=1)
    assert design.result["method"] == method
    for name, values in (("alloy", 3), ("blades", 7), ("mesh", 4)):
        counts = list(Counter(design[name].tolist()).values())
        np.testing.assert_allclose(counts, [8400 / values] * values, atol=6)
    assert design["wind"].mean() == pytest.approx(8, abs=0.005)
    assert design["wind"].std() == pytest.approx(2, abs=0.005)
    assert design.tolist() == cx.design(8400, TYPED, method=method, seed=1).tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_plain_design_is_uniform_under_a_constraint(method):
    x = cx.design(20_000, 3, constraints=TRIANGLE, method=method, seed=1).unit
    assert (x[:, 0] + x[:, 1] <= 1).all()
    np.testing.assert_allclose(x.mean(axis=0), [1 / 3, 1 / 3, 1 / 2], atol=0.004)


def test_sobol_points_are_a_net_and_latin_ones_fill_the_cells():
    x = cx.design(256, 2, method="sobol", seed=1).unit
    assert (np.histogram2d(*x.T, 16, [(0, 1)] * 2)[0] == 1).all()
    first = cx.design(10, 2, method="latin", seed=1)
    both = np.vstack([first, cx.design(10, 2, method="latin", seed=1, existing=first)])
    assert cells(first.unit) == [list(range(10))] * 2
    assert cells(both) == [list(range(20))] * 2


def test_a_region_too_small_to_hit_is_sampled_evenly_and_says_so(caplog):
    simplex = [{"coefficients": [1] * 12, "max": 1}]
    x = cx.design(4000, 12, constraints=simplex, method="sobol", seed=1).unit
    assert "random points that meet them" in caplog.text
    assert len(np.unique(x, axis=0)) == 4000
    assert x.sum(axis=1).max() <= 1
    assert x.sum(axis=1).mean() == pytest.approx(12 / 13, abs=0.006)
    np.testing.assert_allclose(x.mean(axis=0), 1 / 13, atol=0.008)


@pytest.mark.parametrize("method", ["sobol", "halton"])
def test_the_same_seed_continues_a_sequence_and_repeats_no_run(method):
    whole = np.asarray(cx.design(40, 3, method=method, seed=1))
    more = cx.design(15, 3, method=method, seed=1, existing=whole[:25].round(3))
    np.testing.assert_array_equal(more, whole[25:])
    more = cx.design(15, 3, method=method, seed=1, existing=whole[10:25])
    np.testing.assert_array_equal(more, whole[25:])


@pytest.mark.parametrize("method", [None, *METHODS])
def test_discrete_factors_repeat_no_run_before_they_must(method, caplog):
    factors = some("mesh", "alloy")
    assert len(set(map(tuple, cx.design(12, factors, method=method, seed=1).tolist()))) == 12
    assert not caplog.text
    runs = Counter(map(tuple, cx.design(30, factors, method=method, seed=1).tolist()))
    assert set(runs.values()) == {2, 3}
    assert "only 12 different runs" in caplog.text


@pytest.mark.slow
def test_too_many_runs_to_optimise_are_sobol_points_and_say_so(caplog):
    design = cx.design(10_000, 3, seed=1, store="large.zarr")
    assert "so these are Sobol points" in caplog.text
    assert design.tolist() == cx.design(10_000, 3, method="sobol", seed=1).tolist()
    cx.design(10_000, 3, method="sobol", seed=1, store="large.zarr")
    assert cells(cx.design(2000, 2, latin=True).unit) == [list(range(2000))] * 2
    assert design.tolist() == cx.design(10_000, 3, seed=1, store="large.zarr").tolist()
    assert design.summary["design"] == "a Sobol design"
    cx.report("large.zarr", "large.html")
    assert "so these are Sobol points" in Path("large.html").read_text()


@pytest.mark.slow
def test_a_million_runs_and_a_few_more_between_thousands():
    assert cx.design(10**6, some("load", "alloy"), method="sobol", seed=1).shape == (10**6, 2)
    existing = np.random.default_rng(0).random((2000, 2)) * [0.9, 1]
    for _ in range(2):
        design = cx.design(5, 2, existing=existing, seed=1, store="more.zarr")
        assert design.result["criterion"] == "maxpro"
    assert (design.unit[:, 0] > 0.9).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"method": "sobel"}, "did you mean sobol"),
        ({"method": "sobol", "criterion": "maxpro"}, "leave out criterion"),
        ({"method": "sobol", "criterion": "prediction"}, "leave out criterion"),
        ({"points": 9000, "starts": 4}, "leave out starts"),
        ({"method": "latin", "starts": 3}, "leave out starts"),
        ({"points": 6000, "criterion": "mindist"}, 'for more, give method = "sobol"'),
        ({"points": 1_000_001}, "points"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.design(**{"points": 10, "factors": 2} | keys)


@pytest.mark.slow
def test_the_command_the_starter_job_and_a_simulation_have_the_default_design(compexp, client):
    factors, expected = ("--factor", "x1=0:1", "--factor", "x2=0:1"), cx.design(8, 2, seed=1)
    compexp("design", "--points", "8", *factors, "--seed", "1", "-o", "runs.csv")
    np.testing.assert_allclose(pd.read_csv("runs.csv"), expected, rtol=1e-14)
    runs = cx.simulate("branin", 8, 2, seed=1, client=client)
    np.testing.assert_allclose(runs.X, expected, rtol=1e-11)
    assert 'criterion = "prediction"' in cx.new("optimize")


@pytest.mark.slow
def test_the_earlier_default_can_be_asked_for_and_its_store_still_answers(compexp):
    command = ("design", "--points", "8", "--factor", "a=0:1", "--factor", "b=0:1", "--seed", "1")
    earlier = cx.optimal_design(8, {"a": (0, 1), "b": (0, 1)}, seed=1, store="earlier.zarr")
    for more in (("--criterion", "mindist"), ("--kind", "optimize"), ("--store", "earlier.zarr")):
        assert json.loads(compexp(*command, *more, "--json").stdout)["rows"] == earlier.tolist()


def test_a_simulation_takes_a_method_and_a_design_too_large_to_optimise(run):
    job = {"kind": "simulate", "seed": 1, "factors": 2, "function": "branin"}
    (case,) = run(job | {"design": {"points": 8, "method": "halton"}})["cases"]
    assert (case["method"], case["runs"]) == ("halton", 8)
    expected = cx.design(8, 2, method="halton", seed=1)
    np.testing.assert_allclose(cx.export("store.zarr")[:, :2], expected, rtol=1e-11)
    assert cx.plan(job | {"design": {"points": 20_000}})["cases"][0]["size"]["runs"] == 20_000
    with pytest.raises(cx.InputError, match="100,000 runs of one job"):
        cx.plan(job | {"design": {"points": 200_000, "method": "sobol"}})


def test_a_budget_allows_for_the_existing_runs():
    existing = np.random.default_rng(0).random((1000, 3)).tolist()
    job = {"kind": "optimize", "criterion": "prediction", "points": 10, "factors": 3, "budget": 30}
    assert 15 < cx.plan(job | {"existing": existing})["cpu_seconds"] < 45


def test_a_latin_mixture_repeats_no_run_that_was_rounded():
    keys = {"method": "latin", "seed": 1, "mixture": MIXTURE}
    existing = np.asarray(cx.design(20, PARTS, **keys)).round(6)
    assert cdist(cx.design(20, PARTS, existing=existing, **keys), existing).min() > 1e-4
