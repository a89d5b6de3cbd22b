import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import compexp_dist as cx
from tests.samples import saved

_V1, _V2, _V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * np.pi**8 / 225
ISHIGAMI = np.array([[_V1, _V2, 0], [_V1 + _V13, _V2, _V13]]) / (_V1 + _V2 + _V13)
_A = np.array([0, 1, 4.5, 9])
_PARTS = 1 / (3 * (1 + _A) ** 2)
SOBOL_G = np.array([_PARTS, _PARTS * np.prod(1 + _PARTS) / (1 + _PARTS)]) / (
    np.prod(1 + _PARTS) - 1
)


def ishigami(x):
    a, b, c = (2 * x[:, :3].T - 1) * np.pi
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def sobol_g(x):
    return np.prod((np.abs(4 * x - 2) + _A) / (1 + _A), axis=1)


def latin(runs, factors, seed=1):
    return qmc.LatinHypercube(factors, rng=seed).random(runs)


def indices(function, runs, factors, seed=1, model=cx.Emulator):
    """(mean, low or high; first or total; factor)."""
    x = latin(runs, factors, seed)
    found = cx.sensitivity(model().fit(x, function(x)), workers=1)
    rows = [[[v["mean"], *v["ci"]] for v in found[key].values()] for key in ("first", "total")]
    return np.moveaxis(rows, 2, 0)


def test_120_runs_of_five_factors_give_every_index():
    mean, low, high = indices(ishigami, 120, 5)
    assert mean == pytest.approx(np.pad(ISHIGAMI, [(0, 0), (0, 2)]), abs=0.02)
    assert (high - low).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "truth", "runs"), [(ishigami, ISHIGAMI, 45), (sobol_g, SOBOL_G, 50)]
)
def test_the_intervals_cover_the_closed_forms_over_many_designs(function, truth, runs):
    found = [indices(function, runs, truth.shape[1], seed) for seed in range(12)]
    mean, low, high = np.swapaxes(found, 0, 1)
    assert np.mean((low <= truth) & (truth <= high)) > 0.87
    assert np.mean(high - low) < 10 * np.mean(np.abs(mean - truth))
    assert mean.mean(axis=0) == pytest.approx(truth, abs=0.08)


def test_paths_have_the_mean_and_the_covariance_of_the_process():
    x, random = latin(15, 4), np.random.default_rng(1)
    process = cx.Kriging(kernel="matern32", theta=6).fit(x, sobol_g(x))._models[0].surrogate
    new = random.random((2, 1, 4)) * [[[0.1]], [[0.2]]] + 0.4
    paths = process.posterior.paths(random.random((300, 4)), 40_000, random)
    drawn = process.responses_of(paths(new[:, 0]) + paths.remainder(new, 1)[:, 0])
    among = process.covariances
    exact = process.solver.covariance(
        among(new[:, 0], x), np.ones((2, 1)), among(new[:, 0], new[:, 0])
    )
    assert drawn.mean(axis=1) == pytest.approx(process.mean(new[:, 0]), abs=0.01)
    assert np.cov(drawn) == pytest.approx(1.5 * process.sigma2 * exact, rel=0.06)  # As Student's.


@pytest.mark.slow
def test_every_type_of_factor_has_its_own_distribution(compexp):
    factors = {
        "wind": {"distribution": "normal", "mean": 8, "sd": 2},
        "rate": {"range": [1, 100], "scale": "log"},
        "blades": {"range": [3, 6], "type": "integer"},
        "alloy": ["steel", "brass", "titanium"],
    }
    runs = cx.optimal_design(40, factors, seed=1, starts=1).to_pandas()
    shift = runs.alloy.map({"steel": 0, "brass": 3, "titanium": 0}).astype(float)
    runs = runs.assign(y=runs.wind + np.log(runs.rate) + runs.blades + shift, z=2 * runs.wind)
    cx.fit(runs, ["y", "z"], "model.zarr", factors=factors, auto=True)
    done = compexp("sensitivity", "model.zarr", "--json", "--report", "page.html", "--figures", "f")
    y, z = json.loads(done.stdout)["outputs"].values()
    variances = np.array([4, np.log(100) ** 2 / 12, 15 / 12, 2])
    for order in ("first", "total"):
        found = [index["mean"] for index in y[order].values()]
        assert found == pytest.approx(variances / variances.sum(), abs=0.003)
    assert y["output"]["mean"]["mean"] == pytest.approx(8 + np.log(10) + 4.5 + 1, abs=0.01)
    assert y["output"]["sd"]["mean"] == pytest.approx(np.sqrt(variances.sum()), abs=0.01)
    for share, quantile in z["output"]["quantiles"].items():
        assert quantile["mean"] == pytest.approx(stats.norm(16, 4).ppf(float(share)), abs=0.01)
    alloy = y["main_effects"]["alloy"]
    assert alloy["values"] == factors["alloy"]
    assert np.diff(alloy["mean"]) == pytest.approx([3, -3], abs=0.01)
    assert "wind matters most to y" in Path("page.html").read_text()
    assert {"case0-indices.png", "case1-main-effects.png"} < {f.name for f in Path("f").iterdir()}


def test_a_cluster_gives_the_same_and_plain_kriging_is_taken_with_a_warning(client):
    model = cx.Kriging().fit(x := latin(12, 2), np.sin(x[:, 0]) + 0 * x[:, 1])
    found = cx.sensitivity(model, client=client)
    assert found == cx.sensitivity(model)
    assert found["total"]["x2"]["mean"] < 0.01
    assert "theta as known" in found["warnings"][0]


def test_what_the_runs_cannot_vouch_for_is_warned_of():
    x = latin(30, 2)
    runs = {"a": x[:, 0], "b": x[:, 1], "k": ["u", "v"] * 15, "z": np.ones(30)}
    runs["y"] = np.where(x[:, 0] < 0.5, x.sum(axis=1), np.nan)
    factors = {"a": (0, 1), "b": (0, 1), "k": ["u", "v", "w"], "z": (0, 2)}
    fit = cx.fit(runs, "y", "model.zarr", factors=factors, theta=1.0)
    assert "has no response for k = w" in " ".join(fit["warnings"])
    said = " ".join(cx.sensitivity("model.zarr")["warnings"])
    for words in ("values of a lie beyond", "missing in 15 runs", "k never takes w", "z is const"):
        assert words in said
    assert "values of b" not in said


@pytest.mark.parametrize(("sd", "is_heavy"), [(0.3, False), (3, True)])
def test_a_heavy_tail_is_warned_of(sd, is_heavy):
    factors = {"a": {"distribution": "lognormal", "mean": 1, "sd": sd}}
    design = cx.optimal_design(15, factors, seed=1, starts=1)
    said = " ".join(cx.sensitivity(cx.Emulator().fit(design, design["a"]))["warnings"])
    assert ("heavy a tail" in said) == is_heavy


def test_a_constant_output_has_no_indices():
    found = cx.sensitivity(cx.Emulator().fit(latin(6, 1), np.full(6, 2.5)))
    assert found["first"] == found["total"] == {"x1": {"mean": None, "ci": None}}
    assert found["output"]["mean"] == {"mean": 2.5, "ci": [2.5, 2.5]}


@pytest.mark.parametrize("source", ["job.toml", "store.zarr"])
@pytest.mark.parametrize(
    "keys",
    [
        {"mixture": ["a", "b", "c"]},
        {"constraints": [{"coefficients": [1, 1, 0], "max": 1.5}]},
        {"constraints": ["rule.py:allowed"]},
    ],
    ids=["mixture", "linear", "function"],
)
def test_factors_that_are_not_independent_get_no_number(keys, source):
    Path("rule.py").write_text("def allowed(x):\n    return x[:, 0] < 0.5 + x[:, 1]\n")
    job = {"factors": {name: [0, 1] for name in "abc"}, "points": 8, "seed": 1} | keys
    saved({"kind": "optimize"} | job)
    cx.graph("job.toml", "store.zarr")
    x = 0.2 + np.random.default_rng(1).dirichlet([1, 1, 1], 8) * 0.4
    model = cx.Kriging(factors=source, theta=1).fit(x, x[:, 0] ** 2)
    with pytest.raises(cx.InputError, match="not independent, and Sobol indices do not apply"):
        cx.sensitivity(model)


def test_a_design_brings_its_constraints_to_the_model():
    rule = {"coefficients": [1, 1], "max": 1.5}
    design = cx.optimal_design(8, 2, constraints=[rule], seed=1, starts=1, iterations=100)
    with pytest.raises(cx.InputError, match="the design has constraints"):
        cx.sensitivity(cx.Kriging(theta=1).fit(design, design["x1"] ** 2))


def test_a_mixture_that_was_not_declared_is_seen_in_the_runs():
    x = np.random.default_rng(1).dirichlet([1, 1, 1], 15).round(3)
    with pytest.raises(cx.InputError, match="each of x1, x2, x3 follows from the others"):
        cx.sensitivity(cx.Kriging(theta=1).fit(x, x[:, 0] ** 2))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (cx.Projection, {}, "fit the runs with auto=True"),
        (cx.Kriging, {"response": "z"}, "has no output z"),
        (cx.Kriging, {"confidence": 95}, "confidence must lie between"),
        (cx.Kriging, {"seed": -1}, "seed = -1 must be at least 0"),
    ],
)
def test_a_wrong_request_is_refused(model, options, message):
    with pytest.raises(cx.InputError, match=message):
        cx.sensitivity(model().fit(x := latin(8, 2), x[:, 0] ** 2), **options)
