"""An exported module gives the numbers of its store, with nothing but NumPy."""

import json
import runpy
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import stdtrit

import compexp_dist as cx
from compexp_dist.kinds.model import predictors
from compexp_dist.standalone import module as writer
from compexp_dist.standalone import record
from compexp_dist.standalone.numpy_code.ensemble import student_quantile
from tests.standalone.models import (
    FACTORS,
    NAMES,
    assert_close,
    figures,
    fitted,
    leaning_below_zero,
    random_points,
    study,
)

pytestmark = pytest.mark.filterwarnings("ignore:the model extrapolates", "ignore:the model of")


def exported(model, **options):
    cx.export_model(model, "beam.py", **options)
    return SimpleNamespace(**runpy.run_path("beam.py"))


def parabola(**more):
    x = np.linspace(1, 2, 9)
    return cx.Kriging(theta=3, ranges={"x": (0, 10)}).fit({"x": x, **more}, x**2)


@pytest.mark.parametrize("name", NAMES)
def test_it_gives_the_means_and_intervals_of_the_store(name):
    estimator, factors, mixture = fitted(name)
    module, points = exported(estimator), random_points(factors, 40, 8, mixture)
    first = next(iter(factors))
    points[first][:2] *= [-0.2, 1.5]  # Beyond its range.
    for response in module.OUTPUTS:
        for level in ((0.95, True), (0.6, False), (0.999, True)):
            assert_close(
                figures(module, points, response, *level),
                figures(estimator, points, response, *level),
            )


@pytest.mark.parametrize("name", ["moving peak", "roll-off", "decay"])
def test_a_curve_is_predicted_between_its_coordinates_too(name):
    estimator, factors, _ = fitted(name)
    module, points = exported(estimator), random_points(factors, 5, 8)
    assert (module.axis() == estimator.axis()).all()
    along = np.linspace(1, 9, 77)
    assert_close(
        figures(module, points, None, along=along), figures(estimator, points, None, along=along)
    )
    assert module.predict({"a": [], "b": []}).shape == (0, len(module.axis()))
    with pytest.raises(ValueError, match="give t as along="):
        module.predict(points | {"t": 2})
    with pytest.raises(ValueError, match="along must lie within"):
        module.predict(points, along=[1e5])


def test_the_test_curves_are_aligned_and_compressed():
    peak, roll_off, decay = (fitted(name)[0]._models[0].curve for name in NAMES[-3:])
    assert peak.decomposition.shift_count
    assert roll_off.scale.is_log
    assert decay.decomposition.compression.knee
    assert peak.shared or roll_off.shared


@pytest.mark.parametrize("confidence", [0.01, 0.5, 0.95, 0.9999])
def test_its_student_quantiles_are_those_of_scipy(confidence):
    df = np.array([1, 2, 2.5, 6, 6, 37.3, 4999])
    expected = stdtrit(df, (1 + confidence) / 2)
    assert student_quantile(confidence, df) == pytest.approx(expected, rel=1e-5)


def test_several_outputs_come_by_name_from_a_frame_or_single_values():
    estimator, *_ = fitted("several outputs")
    module, frame = exported(estimator), pd.DataFrame(random_points(FACTORS, 1500, 9))
    means = module.predict(frame)
    assert list(means) == ["noisy", "floored", "constant"]
    assert np.column_stack(list(means.values())) == pytest.approx(
        estimator.predict(frame), abs=1e-6
    )
    assert module.predict(dict(frame.iloc[7]), "noisy") == pytest.approx(means["noisy"][[7]])
    assert list(exported(estimator, response="noisy").OUTPUTS) == ["noisy"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alloy": ["tin"]}, "alloy = 'tin' is not among its categories"),
        ({"alloy": [1]}, "alloy = 1 is not among its categories"),
        ({"load": [np.nan]}, "load has a value that is missing"),
        ({"load": ["heavy"]}, "load must be numbers"),
        ({"load": [1, 2]}, "differ in length"),
        ({"load": np.ma.masked_all(1)}, "masked"),
        ({"load": [[1]]}, "flat column"),
        ({"speed": [0]}, "speed has a log scale"),
        ({"speed": None}, r"no column for \['speed'\]"),
    ],
)
def test_bad_points_are_refused(change, message):
    points = random_points(FACTORS, 1, 1) | change
    points = {name: column for name, column in points.items() if column is not None}
    with pytest.raises(ValueError, match=message):
        exported(fitted("kriging")[0]).predict(points)


def test_it_warns_where_it_extrapolates():
    module = exported(parabola(held=np.full(9, 4.0)))
    points = {"x": [1.5, 2.2, 2.3, 1.5], "held": [4, 4, 4, 5]}
    assert module.extrapolates(points).tolist() == [False, False, True, True]
    with pytest.warns(UserWarning, match="in x; in held, which was always 4") as caught:
        module.predict(points)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert module.predict({"x": 1.5}) == pytest.approx([2.25])
    blend = exported(fitted("mixture")[0])
    assert blend.extrapolates({"sand": 0.3, "clay": 0.3, "silt": [0.4, 0.3]}).tolist() == [0, 1]
    with pytest.warns(UserWarning, match=r"\['blades', 'mesh'\] lie between their values"):
        exported(fitted("kriging")[0]).predict(
            random_points(FACTORS, 1, 1) | {"blades": 4.5, "mesh": 3}
        )


def test_a_poor_model_says_so_when_it_is_written_and_used(caplog):
    x = random_points({"a": [0, 1], "b": [0, 1]}, 12, 1)
    module = exported(cx.Emulator().fit(x, np.random.default_rng(1).normal(size=12)))
    assert "cannot be trusted" in caplog.text
    with pytest.warns(UserWarning, match="cannot be trusted"):
        module.predict(x)


def test_it_warns_as_predict_does_of_a_blind_spot_and_of_a_mean_that_is_held_at_zero():
    a, b = (np.ravel(column) for column in np.meshgrid(*[[0, 0.5, 1]] * 2))
    with pytest.warns(UserWarning, match="the model of y may be far off"):
        exported(cx.Kriging(theta=1).fit({"a": a, "b": b}, a + b * b)).predict({"a": 0, "b": 0})
    with pytest.warns(UserWarning, match="is held at 0"):
        assert exported(leaning_below_zero()).predict({"a": 0.2}).tolist() == [0]


def test_names_and_categories_stay_text_and_only_numpy_is_imported():
    name, output = '""" + open("hacked", "w") \\', "y\\'''\"\"\"\\N"
    labels = ["007", "7", "1e3", 'a"b\\', "__import__('os')", "ñ温"]
    points = {name: np.repeat(np.linspace(0, 1, 4), 6), "class": labels * 4}
    y = points[name] + np.tile(np.arange(6), 4)
    factors = {name: [0, 1], "class": {"values": labels}}
    cx.fit(points | {output: y}, output, "model.zarr", theta=1, factors=factors)
    cx.export_model("model.zarr", "beam.py")
    script = (
        "import json, sys, beam\n"
        f"means = beam.predict({{{name!r}: 0, 'class': {labels!r}}}).round(6).tolist()\n"
        "loaded = [m for m in ('compexp_dist', 'scipy', 'numba') if m in sys.modules]\n"
        "print(json.dumps([means, loaded, list(beam.OUTPUTS)]))"
    )
    done = subprocess.run(
        [sys.executable, "-Werror", "-Wignore:the model of", "-c", script], capture_output=True
    )
    assert json.loads(done.stdout) == [[0, 1, 2, 3, 4, 5], [], [output]], done.stderr
    assert not Path("hacked").exists()


def test_a_module_that_disagrees_with_the_store_is_not_written(monkeypatch):
    monkeypatch.setattr(record, "STUDENT_DF", 3.0)
    with pytest.raises(cx.CompexpError, match="nothing is written"):
        cx.export_model(fitted("power")[0], "beam.py")
    assert not Path("beam.py").exists()


def test_a_model_that_is_too_large_says_so(monkeypatch):
    monkeypatch.setattr(writer, "_MOST_NUMBERS", 20)
    with pytest.raises(cx.InputError, match=r"too large for a module: it has \d+ numbers"):
        cx.export_model(parabola(), "beam.py")
    x = random_points({f"x{k}": [0, 1] for k in range(40)}, 2000, 1)
    wide = cx.Kriging(theta=0.1).fit(x, x["x0"])
    with pytest.raises(cx.InputError, match="too large for a page: a browser would need about"):
        cx.export_model(wide, "beam.html")
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_model_of_many_runs_is_too_large_for_either():
    x = random_points({"a": [0, 1]}, predictors.MAX_MATRIX_POINTS + 200, 1)
    model = cx.Emulator().fit(x, np.sin(x["a"]) + np.random.default_rng(1).normal(0, 0.1, 5200))
    for name in ("beam.py", "beam.html"):
        with pytest.raises(cx.InputError, match="too large to export: it has 5,200 runs"):
            cx.export_model(model, name)


@pytest.mark.slow
def test_the_command_writes_a_model_and_refuses_other_formats(compexp):
    parabola().save("model.zarr")
    assert (
        "Wrote the model" in compexp("export", "model.zarr", "-o", "beam.py", "--limit=y=:3").stderr
    )
    assert runpy.run_path("beam.py")["OUTPUTS"]["y"]["limit"] == {"max": 3}
    assert cx.export("model.zarr", "beam.py").shape == (9, 1)
    assert "limit" not in runpy.run_path("beam.py")["OUTPUTS"]["y"]
    for name in ("model.onnx", "model.rs", "model.npy"):
        with pytest.raises(cx.InputError, match=r"a model is written as \.py or \.html"):
            cx.export("model.zarr", name)
    assert "--response" in compexp("export", "model.zarr", "-o", "m.py", "--results", code=2).stderr
    assert ".py or" in compexp("export", "model.zarr", "-o", "m.csv", "--limit=y=:3", code=2).stderr
    assert sorted(path.name for path in Path().glob("[bm]*.*")) == ["beam.py", "model.zarr"]


def test_it_does_not_replace_a_script():
    Path("beam.py").write_text("def beam(x): ...")
    with pytest.raises(cx.InputError, match=r"beam\.py is no exported model, and would be lost"):
        cx.export_model(parabola(), "beam.py")


def test_no_table_or_page_is_written_under_the_name_of_another_format():
    design = cx.design(4, {"x": (0, 1), "kind": ["a b", "c"]}, method="sobol", seed=1)
    for name in ("runs.json", "runs.XLS", "runs.parquet", "runs.html"):
        with pytest.raises(cx.InputError, match=r"a table is written as \.csv, \.tsv or \.xlsx"):
            design.save(name)
    design.save("runs.dat")
    design.save("runs.tsv")
    assert pd.read_csv("runs.tsv", sep="\t").equals(pd.read_csv("runs.dat"))
    parabola().save("model.zarr")
    with pytest.raises(cx.InputError, match=r"cannot be a \.pdf file"):
        cx.report("model.zarr", "page.pdf")


def test_a_model_keeps_the_limits_of_its_runs_job_and_follows_their_changes(run):
    job = {
        "kind": "simulate",
        "function": "branin",
        "factors": 2,
        "design": {"points": 12},
        "seed": 1,
    }
    receipts = []
    for limits in ({}, {"y": {"max": 5}}, {"y": {"min": 1}}):
        run(job | {"limits": limits})
        cx.fit("store.zarr", "y", "model.zarr", auto=True)
        assert exported("model.zarr").OUTPUTS["y"].get("limit") == limits.get("y")
        files = [path for path in Path("model.zarr/case0").rglob("*") if path.is_file()]
        receipts.append({path: path.stat().st_mtime_ns for path in files if path.suffix != ".json"})
    assert receipts[0]
    assert receipts[0] == receipts[1] == receipts[2]  # It was fitted once.
    with pytest.raises(cx.InputError, match=r"only a model is exported as \.html"):
        cx.export("store.zarr", "runs.html")


def test_the_constants_constraints_and_failures_of_the_job_travel_with_the_model(caplog):
    model = study()
    module = exported(model)
    assert module.__doc__.startswith("A beam")
    assert module.CONSTANTS == {"load": 2000}
    points = {
        "x": [0.3, 0.3, 0.95, 0.1],
        "z": [0.5, 0.5, 0.5, 0.95],
        "load": [2000, 5000, 2000, 2000],
    }
    assert module.extrapolates(points).tolist() == [False, True, True, True]
    with pytest.warns(UserWarning, match=r"load, which was always 2000.*CONSTRAINTS.*run failed"):
        module.predict(points)
    model.predict(points)
    assert "has another load than the 2000" in caplog.text
    caplog.clear()
    model.predict(points | {"load": [2e3] * 4})
    assert "another load" not in caplog.text
