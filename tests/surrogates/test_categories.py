"""Models of runs that have categories, integers, distributions and mixtures."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray
from sklearn.utils.estimator_checks import parametrize_with_checks

import compexp_dist as cx
from tests.spaces import MIXTURE, PARTS, QUICK, TYPED, some

SHIFTS = {"steel": 0.0, "brass": 5.0, "titanium": 1.0}


def runs_of(factors, points=24, seed=1, **keys):
    frame = cx.optimal_design(points, factors, **QUICK | keys | {"seed": seed}).to_pandas()
    return frame.assign(y=np.sin(frame.load) + frame.alloy.astype(str).map(SHIFTS))


def test_kriging_is_the_textbooks_with_any_two_categories_one_apart():
    factors = some("load", "alloy")
    runs, new = runs_of(factors), runs_of(factors, 9, 2)

    def correlation(a, b):
        gaps = np.subtract.outer(a.load.to_numpy(), b.load.to_numpy()) / 4
        return np.exp(-30 * gaps**2 - 0.7 * (np.array(a.alloy)[:, None] != np.array(b.alloy)))

    def terms(frame):
        return np.column_stack([frame.load, pd.get_dummies(frame.alloy)]).astype(float)

    system = np.block([[correlation(runs, runs), terms(runs)], [terms(runs).T, np.zeros((4, 4))]])
    right = np.hstack([correlation(new, runs), terms(new)])
    weights = np.linalg.solve(system, right.T).T
    model = cx.Kriging(factors=factors, theta=[30, 0.7], sigma2=2, trend="linear").fit(runs, runs.y)
    mean, sd = model.predict(new, return_std=True)
    assert mean == pytest.approx(weights[:, :24] @ runs.y)
    assert sd**2 == pytest.approx(2 * (1 - (weights * right).sum(axis=1)), abs=1e-9)
    assert model.summary_["terms"] == ["1", "load", "alloy = brass", "alloy = titanium"]


def test_the_order_of_the_categories_changes_no_estimate():
    runs, new = runs_of(some("load", "alloy")), runs_of(some("load", "alloy"), 9, 2)
    runs["y"] += 0.3 * (runs.alloy == "steel") * np.cos(3 * runs.load)
    first, second = (
        cx.Kriging(kernel="matern32", ranges={"load": (1, 5), "alloy": order}).fit(
            runs[["load", "alloy"]], runs.y
        )
        for order in (["steel", "brass", "titanium"], ["brass", "titanium", "steel"])
    )
    assert first.predict(new) == pytest.approx(second.predict(new), abs=1e-4)
    for k, step in [(0, 1.05), (0, 0.95), (1, 1.05), (1, 0.95)]:
        theta = np.array(first.summary_["theta"]) * np.where(np.arange(2) == k, step, 1)
        near = cx.Kriging(**first.get_params() | {"theta": theta}).fit(
            runs[["load", "alloy"]], runs.y
        )
        assert near.summary_["loglik"] < first.summary_["loglik"]


def test_a_column_of_a_few_words_is_a_category_and_a_remark_is_not(compexp):
    runs = runs_of(some("load", "alloy")).assign(
        operator=["ann", "bo"] * 12, log=list(map("f{}".format, range(24)))
    )
    runs.to_csv("runs.csv", index=False)
    found = json.loads(
        compexp("fit", "runs.csv", "--response", "y", "-o", "m.zarr", "--json").stdout
    )
    assert found["inputs"] == ["load", "alloy"]
    assert found["categories"] == {"alloy": ["brass", "steel", "titanium"]}
    assert found["leave_one_out"]["q2"] > 0.999
    pd.DataFrame({"load": [2, 2], "alloy": ["Steel", "gold"]}).to_csv("new.csv", index=False)
    refusal = compexp("predict", "m.zarr", "new.csv", "-o", "out.csv", code=2).stderr
    assert "line 3: alloy = 'gold' is not among its categories: brass, steel, titanium" in refusal


@pytest.mark.parametrize("labels", [["304L", "316L"], ["=x", "<b>"], ["+", "-", "0.5"]])
def test_a_list_of_any_words_is_a_category(labels):
    found = cx.score({"k": labels * 2}, ranges={"k": labels}, criteria=["mindist"])
    assert found["categories"] == {"k": labels}


def test_a_category_that_was_never_run_is_unknown_to_the_model():
    runs = runs_of(some("load", "alloy"))
    for kept, known in ((["steel", "titanium"], "steel, titanium"), (["steel"], "steel")):
        some_runs = runs[runs.alloy.isin(kept)]
        model = cx.Kriging(factors=some("load", "alloy")).fit(some_runs, some_runs.y)
        assert model.predict(some_runs) == pytest.approx(some_runs.y.to_numpy(), abs=1e-3)
        with pytest.raises(cx.InputError, match=f"'brass' is not among its categories: {known}$"):
            model.predict(runs)


def test_a_model_of_every_type_is_saved_whole_and_reported(caplog):
    job = {"factors": TYPED | PARTS, "mixture": MIXTURE}
    runs = runs_of(job["factors"], 30, mixture=MIXTURE, iterations=2000)
    runs["y"] = runs.alloy.astype(str).map(SHIFTS) + runs.wind + runs.blades + 3 * runs.silt
    cx.fit(runs, "y", "m.zarr", factors=job, trend="linear")
    model, new = cx.load_model("m.zarr"), runs.assign(wind=runs.wind + 0.1)
    assert model.predict(new) == pytest.approx(runs.y.to_numpy() + 0.1)
    model.predict(runs.assign(blades=4.5, silt=runs.silt / 2))
    assert "blades = 4.5 is not a whole number" in caplog.text
    assert "the total of sand, clay, silt" in caplog.text
    assert cx.export("m.zarr")[:, 3].tolist() == runs.alloy.tolist()
    assert "slices.png" in cx.report("m.zarr", figures=".")
    with pytest.raises(cx.InputError, match="a grid cannot take a mixture"):
        cx.predict_grid("m.zarr", 3, "grid.zarr")


def test_a_grid_has_only_the_values_that_each_factor_takes(client):
    runs = runs_of(factors := some("load", "mesh", "alloy"))
    cx.fit(runs, "y", "m.zarr", factors=factors)
    (case,) = cx.predict_grid("m.zarr", 5, "grid.zarr", client=client)["cases"]
    assert case["extremes"]["greatest_mean"]["at"]["alloy"] == "brass"
    grid = xarray.open_zarr("grid.zarr", group="case0/grid", consolidated=False)
    assert (grid["mean"].shape, grid.mesh.values.tolist()) == ((5, 4, 3), [0.5, 1, 2, 4])
    cx.export_results("grid.zarr", "grid.csv")
    table = pd.read_csv("grid.csv")
    assert table["mean"].to_numpy() == pytest.approx(cx.load_model("m.zarr").predict(table))


@parametrize_with_checks(
    [cx.Kriging(starts=1), cx.Projection(centre=True)],
    expected_failed_checks=lambda _: {"check_fit1d": "a vector is the runs of one input"},
)
def test_the_estimators_pass_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [cx.Emulator()],
    expected_failed_checks=lambda _: {"check_fit1d": "a vector is the runs of one input"},
)
def test_the_emulator_passes_them_too(estimator, check):
    check(estimator)
