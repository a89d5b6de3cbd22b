import itertools
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.spatial.distance import pdist

import compexp_dist
from compexp_dist import InputError, Kriging, Projection
from compexp_dist.reports import summaries
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.stats.independent import differences, distribution
from tests.samples import small
from tests.surrogates.kriging import obvious


def branin(x):
    return BUILTINS["branin"](list(x.T))


def stored(stage):
    return xarray.open_zarr("store.zarr", group=f"case0/{stage}", consolidated=False, chunks=None)


def quadratic(x, y, new):
    terms = obvious.terms(x, "quadratic")
    return obvious.terms(new, "quadratic") @ np.linalg.solve(terms.T @ terms, terms.T @ y)


@pytest.mark.parametrize(
    ("surrogate", "predicted"),
    [
        ("quadratic", quadratic),
        (
            {"kind": "kriging", "kernel": "matern52"},
            lambda x, y, new: Kriging(kernel="matern52").fit(x, y).predict(new),
        ),
        (
            {"kind": "projection", "degree": 3},
            lambda x, y, new: Projection(degree=3).fit(x, y).predict(new),
        ),
    ],
)
def test_each_replicate_is_a_fit_of_its_stored_design(run, surrogate, predicted):
    job = small("compare", surrogate=surrogate, designs={"lhs": {}}, replicates=3)
    found, test = run(job)["cases"][0]["designs"]["lhs"], stored("test")["points"].values[0]
    rows = [
        [
            np.sqrt(np.mean((predicted(x, y := branin(x), test) - branin(test)) ** 2)),
            1 - np.mean((predicted(x, y, x) - y) ** 2) / y.var(),
            pdist(x).min(),
        ]
        for x in stored("family0")["design"].values
    ]
    ours = found["rmse"], found["r2"], found["criteria"]["mindist"]
    assert [one["median"] for one in ours] == pytest.approx(np.median(rows, axis=0))
    assert [one["mean"] for one in ours] == pytest.approx(np.mean(rows, axis=0))
    assert pdist(compexp_dist.export("store.zarr")).min() == pytest.approx(min(rows)[2])


def test_every_family_has_the_shape_that_defines_it(run):
    np.savetxt("mine.csv", mine := np.random.default_rng(0).random((12, 2)), delimiter=",")
    designs = {name: {} for name in ("random", "lhs", "sobol", "maximin_lhs", "minimax")} | {
        "strauss": {"pilot": {"burn_in": 20, "sweeps": 40}},
        "strauss_power_margins": {"radius": 0.2, "margins": {"gamma": 1e-9}},
        "oa": {"levels": 4},
        "projections": {"family": "optimize", "criterion": "maxpro", "latin": False},
        "mine": {"file": "mine.csv"},
    }
    job = small(
        "compare",
        points=16,
        replicates=2,
        designs=designs,
        criteria=["mindist", "minimax", "maxpro"],
    )
    found = run(job)["cases"][0]["designs"]
    x = {name: compexp_dist.export("store.zarr", family=name) for name in designs}
    cells = {
        name: [len(np.unique(np.floor(q * v), axis=0)) for q, v in ((16, d[:, 0]), (4, d))]
        for name, d in x.items()
    }
    assert (cells["lhs"][0], cells["maximin_lhs"][0], cells["sobol"], cells["oa"][1]) == (
        16,
        16,
        [16, 16],
        16,
    )
    assert pdist(x["strauss_power_margins"][:, :1]).min() > 0.75 / 16
    assert (np.array_equal(x["mine"], mine), found["strauss"]["radius"] > 0.1) == (True, True)
    for criterion, sign, winner in (("minimax", 1, "minimax"), ("maxpro", 1, "projections")):
        medians = {name: sign * one["criteria"][criterion]["median"] for name, one in found.items()}
        assert min(medians.keys() - {"mine"}, key=medians.get) == winner


def test_the_variances_of_the_integral_are_those_of_theory(run):
    Path("model.py").write_text("def f(x): return x[:, 0] + 3")
    designs = {"random": {}, "lhs": {}, "oa": {"levels": 3}}
    job = small("compare", function="model.py:f", factors=2, points=9, designs=designs, criteria=[])
    (case,) = run(job | {"replicates": 500, "surrogate": {"kind": "projection"}})["cases"]
    for name, strata in (("random", 1), ("lhs", 9), ("oa", 3)):
        found = case["designs"][name]["integral"]
        assert found["variance"] == pytest.approx(1 / (12 * 9 * strata**2), rel=0.2)
        assert found["mean"] == pytest.approx(3.5, abs=4 * (found["variance"] / 500) ** 0.5)
    assert case["ranking"][0] == "lhs"
    assert "random" in case["designs"]["lhs"]["better_than"]


def test_a_fit_that_fails_is_counted_and_shown(run):
    np.savetxt("line.csv", np.linspace([0, 0], [1, 1], 9), delimiter=",")
    job = small("compare", surrogate="quadratic", designs={"lhs": {}, "line": {"file": "line.csv"}})
    (case,) = (result := run(job))["cases"]
    assert (case["ranking"], case["designs"]["line"]["failed"]) == (["lhs"], 6)
    assert "line: 6 of 6 fits failed, since the runs tell apart only 3" in str(
        summaries.aggregate(result)
    )
    assert case["integral"] == pytest.approx(54.3072, abs=1e-3)


def test_a_family_keeps_its_numbers_among_others_and_with_more_replicates(run):
    run(small("compare", replicates=2))
    among = run(small("compare"))["cases"][0]["designs"]["oa"]
    alone = run(small("compare", designs={"oa": {"levels": 5}}), "alone.zarr")["cases"][0]
    assert among["rmse"] == alone["designs"]["oa"]["rmse"]


@pytest.mark.slow
def test_equal_families_seldom_differ_and_medians_are_covered_at_their_rate():
    samples = np.random.default_rng(0).standard_normal((400, 4, 30)) * [[1], [1], [3], [9]]
    assert np.mean([differences(list(some)).min() < 0.05 for some in samples]) < 0.08
    ends = np.array([distribution(x, 0.95)["median_ci"] for x in itertools.chain(*samples)])
    assert np.mean(ends.prod(axis=1) < 0) == pytest.approx(0.957, abs=0.015)
    assert differences([samples[0, 0], samples[0, 1] + 1.5])[0, 1] < 1e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"designs": {"sobel": {}}}, r"designs\.sobel: .* did you mean sobol"),
        ({"designs": {"strauss": {"gamma": 2}}}, r"designs\.strauss: gamma = 2 must be in"),
        ({"designs": {"strauss": {"sweeps": 9}}}, "sweeps does not apply"),
        ({"designs": {"oa": {"levels": 3}}}, "runs must be a multiple of 9"),
        ({"surrogate": "quadratic", "points": 5}, "5 runs cannot fit the surrogate's 6 terms"),
        ({"surrogate": {"kind": "mars", "theta": 2}}, "theta does not apply to mars"),
    ],
)
def test_a_bad_family_or_surrogate_is_refused_by_name(run, keys, message):
    with pytest.raises(InputError, match=message):
        run(small("compare", **keys))


@pytest.mark.slow
def test_errors_that_are_only_rounding_do_not_differ(run):
    Path("model.py").write_text("def f(x): return x[:, 0] + 3")
    job = small("compare", function="model.py:f", factors=2, surrogate="quadratic", replicates=40)
    designs = run(job)["cases"][0]["designs"].values()
    assert {p for design in designs for p in design["p_values"].values()} == {1}


def test_the_intervals_of_two_replicates_stay_within_what_is_possible(run):
    designs = run(small("compare", replicates=2, criteria=["mindist"]))["cases"][0]["designs"]
    assert max(found["r2"]["ci"][1] for found in designs.values()) == 1
    assert min(found["rmse"]["ci"][0] for found in designs.values()) == 0
    assert min(found["criteria"]["mindist"]["ci"][0] for found in designs.values()) == 0


@pytest.mark.parametrize("constructions", [{}, {"constructions": True}])
def test_a_family_spends_its_budget_on_each_replicate(constructions):
    def seconds(budget):
        designs = {"maximin_lhs": {"budget": budget} | constructions}
        job = small("compare", points=40, factors=2, replicates=2, designs=designs)
        return compexp_dist.plan(job)["cpu_seconds"]

    assert seconds(60) - seconds(10) == pytest.approx(2 * 50, rel=0.05)
