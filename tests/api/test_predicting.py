import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import compexp_dist
from compexp_dist import InputError, StoreError
from compexp_dist.surrogates.lattice import product
from compexp_dist.tables import reading
from tests.samples import receipts, small, snapshot
from tests.surrogates.kriging import reference

RANGES = {"depth": (10, 30), "rate/h": (1, 100, "log"), "x3": (0, 1)}


def in_units(points):
    a, b, c = np.transpose(points)
    return pd.DataFrame({"depth": 10 + 20 * a, "rate/h": 100**b, "x3": c})


@pytest.fixture
def model():
    in_units(reference.DESIGN).assign(y=reference.RESPONSES).to_csv("runs.csv", index=False)
    compexp_dist.fit("runs.csv", "y", "model.zarr", ranges=RANGES, theta=5, sigma2=1, eta2=4)
    return "model.zarr"


def test_a_user_fits_and_predicts_in_their_own_units(compexp):
    runs = in_units(reference.DESIGN).assign(cost=1.5 * np.arange(25), y=reference.RESPONSES)
    Path("runs.csv").write_text(runs.to_csv(index=False) + "12,5,0.5,0,\n13,5,0.5,0,NaN\n")
    ranges = [f"--range={name}={':'.join(map(str, ends))}" for name, ends in RANGES.items()]
    fixed = ["--theta=5", "--sigma2=1", "--eta2=4", "--trend=trigonometric", "--json"]
    inputs = ["--response=Y", "--inputs=depth,rate/h", "--inputs=x3"]
    fitted = compexp("fit", "runs.csv", "-o", "model.zarr", *inputs, *ranges, *fixed)
    assert "lines 27 and 28: y is missing, so 2 runs are left out" in fitted.stderr
    beta, mean, variance = reference.CASES["trigonometric", 4]
    assert json.loads(fitted.stdout)["beta"] == pytest.approx(beta)
    points = in_units(reference.POINTS).iloc[:, ::-1].assign(remark="=1+1")
    points.to_csv("points.csv", sep=";", decimal=",", index=False)
    assert compexp("predict", "model.zarr", "points.csv", "-o", "out.csv").stderr.splitlines() == [
        "Columns of points.csv: input = x3 (0 to 1), rate/h (1 to 100, log), depth (10 to 30); "
        "copied = remark.",
        "Wrote 6 predictions to out.csv.",
    ]
    found = pd.read_csv("out.csv")
    assert list(found) == [*points, "mean", "sd", "sd_observation"]
    assert (found["remark"] == "'=1+1").all()
    expected = np.c_[points.iloc[:, :3], mean, np.sqrt(variance), np.sqrt(np.add(variance, 0.25))]
    assert found.drop(columns="remark").to_numpy() == pytest.approx(expected, abs=1e-9)


def test_a_table_beyond_the_unit_cube_is_scaled_with_a_notice(model, caplog):
    assert compexp_dist.fit("runs.csv", "y")["ranges"]["depth"] == [10, 26]
    assert "scaled by the least and greatest value" in caplog.text


def test_a_long_file_is_streamed_and_gets_one_warning(model, monkeypatch, caplog):
    monkeypatch.setattr(reading, "_BLOCK_BYTES", 2000)
    points = in_units(np.random.default_rng(0).random((1000, 3)))
    points.loc[[700, 900], "depth"] = 31
    points.to_csv("points.csv", sep="\t", decimal=",", encoding="utf-16")
    assert compexp_dist.predict(model, "points.csv", "out.csv") == {
        "points": 1000,
        "extrapolated": 2,
    }
    assert (
        caplog.text.count("at 2 of 1,000 points, first at points.csv, line 702: they lie beyond")
        == 1
    )
    assert pd.read_csv("out.csv")["mean"].to_numpy() == pytest.approx(
        compexp_dist.load_model(model).predict(points)
    )
    before, points.loc[950, "rate/h"] = Path("out.csv").read_text(), -1
    points.to_csv("points.csv")
    with pytest.raises(InputError, match="line 952: rate/h = -1 has no place on its log scale"):
        compexp_dist.predict(model, "points.csv", "out.csv")
    assert Path("out.csv").read_text() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [("depth,x3\n12,0.5\n", "has no column rate/h"), ("12.0,0.5\n", "2 columns without names")],
)
def test_points_must_have_every_input(model, text, message):
    Path("points.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        compexp_dist.predict(model, "points.csv", "out.csv")


def test_a_grid_opens_in_xarray_in_the_users_units_and_resumes(model, client):
    result = compexp_dist.predict_grid(model, 33, "grid.zarr", client=client)
    assert result["shards"]["total"] > 4
    receipts("grid.zarr")[2].unlink()
    assert compexp_dist.predict_grid(model, 33, "grid.zarr", client=client) == result
    grid = xarray.open_zarr("grid.zarr", group="case0/grid", consolidated=False, chunks=None)
    points = in_units(product([np.linspace(0, 1, 33)] * 3))
    mean, sd = compexp_dist.load_model(model).predict(points, return_std=True)
    assert grid["mean"].values.ravel() == pytest.approx(mean)
    assert grid["sd"].values.ravel() == pytest.approx(sd)
    assert grid["rate_h"].values[[0, 16, 32]] == pytest.approx([1, 10, 100])
    highest = result["cases"][0]["extremes"]["greatest_mean"]
    assert highest["at"] == pytest.approx(points.iloc[mean.argmax()].to_dict())
    with pytest.raises(InputError, match="holds a model, which would be lost"):
        compexp_dist.predict_grid(model, 5, model, overwrite=True)
    with pytest.raises(InputError, match="it has grid = 33, not 5"):
        compexp_dist.predict_grid(model, 5, "grid.zarr", client=client)


def test_a_model_is_a_checked_store_that_replaces_only_a_model(model, run):
    summary = compexp_dist.fit("runs.csv", "y", model, ranges=RANGES)
    assert compexp_dist.aggregate(model)["cases"] == [{"parameters": {}} | summary]
    assert compexp_dist.status(model, verify=True)["damaged"] == []
    run(small("oa"))
    before = snapshot(".")
    for other in ("store.zarr", "runs.csv"):
        with pytest.raises(InputError, match=other):
            compexp_dist.fit("runs.csv", "y", other)
        with pytest.raises(InputError, match=other):
            compexp_dist.load_model(other)
    assert snapshot(".") == before
    manifest = Path(model, "zarr.json")
    manifest.write_text(manifest.read_text().replace("runs.csv", "nuns.csv"))
    with pytest.raises(StoreError, match="damaged"):
        compexp_dist.load_model(model)


def test_a_column_of_run_numbers_is_no_input_though_it_has_gaps(model):
    pd.read_csv("runs.csv").drop([3, 8]).sample(frac=1, random_state=0).to_csv(
        "a.csv", index_label="Run"
    )
    assert compexp_dist.fit("a.csv", "y")["inputs"] == list(RANGES)
