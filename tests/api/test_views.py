"""Pages open with their answer, and a notebook shows the start of the same page."""

import copy
import gc
import html
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import compexp_dist as cx
from compexp_dist.engine.storage import objects
from tests.samples import small

FACTORS = {"width": {"range": [1, 2], "unit": "mm"}, "height": [1, 3]}
OUTPUTS = {"mass": {"unit": "g"}, "stress": {"unit": "MPa"}, "luck": {}}


def beam(x):
    width, height = x.T
    luck = np.sin(1e4 * width * height)
    return {"mass": width * height, "stress": 6 / (width * height**2), "luck": luck}


@pytest.fixture(scope="module")
def runs():
    design = cx.design(20, FACTORS, method="latin", seed=1)
    return cx.simulate(beam, design, outputs=OUTPUTS, limits={"stress": {"max": 2}})


@pytest.fixture(scope="module")
def model(runs):
    return cx.Emulator().fit(runs)


def outline(text):
    """A page's headings, its answer, and the titles of its plots."""
    pattern = r'<(?:h[12]|p class="answer"|figcaption><b)>([^<]*)'
    return [html.unescape(one) for one in re.findall(pattern, text)]


def labels_of(figure):
    return [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]


def test_a_model_of_several_outputs_opens_with_a_verdict_and_has_its_kernels_last(model):
    model.save("model.zarr")
    cx.report("model.zarr", "page.html")
    text = Path("page.html").read_text()
    assert outline(text)[:9] == [
        "Model of mass, stress, luck (model.zarr)",
        "The model of luck cannot be trusted. "
        "The model of mass, stress can be trusted within the range of its runs.",
        *("mass (g)", "The prediction of mass"),
        *("stress (MPa)", "The prediction of stress"),
        *("luck", "The prediction of luck"),
        "Diagnostics: mass (g)",
    ]
    assert text.index("kernel") > text.index("Diagnostics")


def test_a_models_plot_has_its_prediction_with_units_and_limits(model):
    figure = model.plot(response="stress")
    assert labels_of(figure) == [("width (mm)", "stress (MPa)"), ("height", "stress (MPa)")]
    prediction, limit = figure.axes[1].lines
    heights = 1 + 2 * prediction.get_xdata()
    assert prediction.get_ydata() == pytest.approx(6 / (1.5 * heights**2), rel=0.05)
    assert list(limit.get_ydata()) == [2, 2]
    assert labels_of(model.plot("leave-one-out"))[0] == (
        "mass (g)",
        "predicted from the other runs",
    )
    with pytest.raises(cx.InputError, match="did you mean slices"):
        model.plot("slice")
    with pytest.raises(cx.InputError, match="did you mean stress"):
        model.plot(response="stres")


def test_an_estimator_has_a_view_once_it_is_fitted(model):
    assert cx.Kriging()._repr_html_() is None
    view = model._repr_html_()
    assert view.startswith("<p>The model of luck cannot be trusted.")
    assert (view.count("<img"), "kernel" in view) == (3, False)


def test_a_view_has_the_warnings_of_its_page():
    a, b = (np.ravel(column) for column in np.meshgrid(*[[0, 0.5, 1]] * 2))
    result = cx.fit({"a": a, "b": b, "y": a + b * b}, "y", theta=1)
    assert "that error may be far too small" in result._repr_html_()


def test_runs_are_plotted_output_against_output(runs):
    plain = cx.simulate(beam, runs.X, outputs=OUTPUTS)
    figure = plain.plot()
    assert labels_of(figure) == [
        ("mass (g)", "stress (MPa)"),
        ("mass (g)", "luck"),
        ("stress (MPa)", "luck"),
    ]
    assert (figure.axes[0].lines[0].get_xydata() == plain.y[:, :2]).all()
    assert labels_of(plain.plot(response="stress"))[1] == ("height", "stress (MPa)")
    assert labels_of(plain.plot("runs")) == [("width (mm)", "height")]
    assert "<img" in pickle.loads(pickle.dumps(runs))._repr_html_()
    assert "meet the limit" in runs._repr_html_()


def test_factors_that_do_not_matter_are_counted_and_not_listed():
    names = [f"idle{k}" for k in range(10)] + ["load", "speed"]
    design = cx.design(40, dict.fromkeys(names, (0, 1)), method="latin", seed=1)
    model = cx.Kriging(trend="linear", theta=1).fit(
        design, 2 * design["load"] + design["speed"] ** 2
    )
    result = cx.sensitivity(model, report="page.html")
    text = re.sub(r"base64,[^\"]*", "", Path("page.html").read_text())
    assert outline(text)[::2] == ["Which factors matter", "Sobol indices"]
    assert "The other 10 factors each have under 1%" in text
    assert "idle" not in text
    assert [one.get_text() for one in result.plot().axes[0].get_yticklabels()] == ["load", "speed"]
    assert len(result["total"]) == 12
    assert [x for x, _ in labels_of(model.plot())][:2] == ["load", "speed"]


def test_a_result_with_a_view_is_still_a_dict_to_any_program():
    table = {"a": [-1, 1] * 4, "b": [-1, -1, 1, 1] * 2, "y": [1, 9, 2, 8, 1.2, 9.1, 1.7, 8.3]}
    result = cx.effects(table, "y")
    assert "The active effects on y are a" in result._repr_html_()
    assert labels_of(result.plot("main-effects"))[0] == ("a", "y")
    plain = json.loads(json.dumps(result))
    assert yaml.safe_load(yaml.safe_dump(result)) == yaml.safe_load(yaml.dump(result)) == plain
    assert type(result)(result.items()) == plain  # As dataclasses.asdict copies it.
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result), result | {}):
        assert (type(other), other, repr(other)) == (dict, plain, repr(result))


def test_a_job_is_plotted_from_its_store_unless_that_has_changed(run):
    result = run(small("optimize"))
    assert result.plot().axes
    assert "The best design" in cx.aggregate("store.zarr")._repr_html_()
    run(small("optimize", seed=99), overwrite=True)
    assert result._repr_html_() is None
    with pytest.raises(cx.StoreError, match="has changed since"):
        result.plot()


@pytest.mark.slow
def test_a_calibration_keeps_its_chains_for_as_long_as_it_may_be_plotted(model):
    before = set(objects._in_memory)
    measured = {"mass": [3.0], "stress": [1.0]}
    result = cx.calibrate(model, measured, noise={"mass": 0.1, "stress": 0.05}, seed=1)
    assert [x for x, _ in labels_of(result.plot("posterior"))] == ["width (mm)", "height"]
    assert "The model fits the measurements" in result._repr_html_()
    del result
    gc.collect()
    assert set(objects._in_memory) <= before


def discharge(x):
    t = np.linspace(0, 5, 30)
    return {"t": t, "charge": np.exp(-t / x[0, 0])}


@pytest.mark.slow
def test_each_plot_of_a_curve_has_the_unit_of_its_axis():
    outputs = {"charge": {"along": "t", "along_unit": "ms", "unit": "C"}}
    runs = cx.simulate(discharge, 10, {"tau": [1, 2]}, outputs=outputs, seed=1)
    model = cx.Emulator().fit(runs)
    calibration = cx.calibrate(model, discharge(np.array([[1.5]])), noise={"charge": 0.01}, seed=1)
    indices = cx.sensitivity(model).plot("indices-along")
    for figure in (runs.plot(), model.plot(), indices, calibration.plot()):
        assert "t (ms)" in [x for x, _ in labels_of(figure)]
    cx.export_model(model, "charge.html")
    assert '"along_unit":"ms"' in Path("charge.html").read_text().replace(" ", "")
