"""What columns are taken for, and that no guess is silent."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from compexp_dist import InputError, Kriging, Projection, field, fit, plan, predict, score
from tests.samples import saved

RANDOM = np.random.default_rng(0)
X = RANDOM.random((30, 2))
RUNS = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": np.sin(5 * X[:, 0]) + X[:, 1] ** 2})
YIELDS = RANDOM.normal(50, 3, (5, 6)).round(1)
PLOTS = pd.DataFrame(
    {"row": np.repeat(range(1, 6), 6), "col": np.tile(range(1, 7), 5), "yield": YIELDS.flat}
)


def written(frame, name="table.csv"):
    frame.to_csv(name, index=False)
    return name


def roles(result):
    return {role["column"]: role["role"] for role in result["roles"]}


def numbers(result):
    return {key: value for key, value in result.items() if key not in ("roles", "warnings")}


def mindist(design, **keys):
    return score(design, criteria=["mindist"], **keys)["criteria"]["mindist"]


@pytest.mark.parametrize(
    "counter",
    [np.arange(30), RANDOM.permutation(30) + 1001.0, np.delete(np.arange(1, 34), [3, 4, 20])],
)
@pytest.mark.parametrize("place", [0, 2])
def test_a_counter_is_known_by_its_values(counter, place):
    (runs := RUNS.copy()).insert(place, "versuch", counter)
    found = fit(written(runs), "y")
    assert (numbers(found), roles(found)["versuch"]) == (numbers(fit(RUNS, "y")), "left out")
    assert "versuch numbers the rows" in found["warnings"][-1]
    assert mindist(runs.drop(columns="y").to_numpy()) == pytest.approx(pdist(X).min())
    assert "versuch" in fit(runs, "y", ranges={"versuch": (0, 2000)})["inputs"]


def test_whole_numbers_that_may_be_factors_stay_with_a_warning():
    levels = np.column_stack([np.arange(1, 10), RANDOM.permutation(9) + 1])
    found = score(levels)
    assert (found["factors"], "--inputs" in found["warnings"][0]) == (["x1", "x2"], True)
    assert score(levels, inputs=["x1", "x2"])["warnings"] == []
    assert fit({"t": range(9), "c": [2] * 9, "y": np.sin(range(9))}, "y")["inputs"] == ["t"]


@pytest.mark.parametrize(
    "form", ["${:.2f}", "{:.0f} kg", "{:.0f}mm", "{:.1f}%", "{:.0f}/64", "({:.1f})", "<{:.0f}"]
)
def test_numbers_in_any_spelling_are_never_dropped_as_text(form):
    with pytest.raises(InputError, match="column b has a unit or another sign"):
        score(written(RUNS.assign(b=(100 * RUNS.b).map(form.format))))


@pytest.mark.parametrize("form", ["run {}", "{}.log", "2026-01-{:02}", "10:{:02}:00", "#{}"])
def test_labels_are_left_out(form):
    found = score(written(RUNS.assign(y=list(map(form.format, range(1, 31))))))
    assert roles(found) == {"a": "factor", "b": "factor", "y": "left out"}


def test_small_units_are_scaled_by_fit_and_named_by_score(run):
    runs = RUNS.assign(a=0.1 + 0.2 * RUNS.a, b=1e-13 + 4e-13 * RUNS.b)
    found = fit(runs, "y")
    assert (found["leave_one_out"]["q2"] > 0.9999, "--range" in found["warnings"][-1]) == (1, 1)
    assert fit(RUNS, "y")["ranges"] == {"a": [0, 1], "b": [0, 1]}
    assert "b (1.0" in score(runs[["a", "b"]])["warnings"][0]
    factors = {"a": [0.1, 0.3], "b": [1e-13, 5e-13]}
    run(job := {"kind": "optimize", "points": 4, "starts": 1, "factors": factors})
    for source in (saved(job), "store.zarr", {"factors": factors}):
        assert mindist(runs, factors=source) == pytest.approx(pdist(X).min())


def test_a_second_output_is_named_and_a_jobs_factors_settle_it(compexp):
    table = written(RUNS.assign(moment=RUNS.a * RUNS.b))
    for ranges in ([], ["--range=a=0:1", "--range=b=0:1"]):
        warnings = compexp("fit", table, "--response=y", *ranges).stderr
        assert ("moment is taken for an input" in warnings, "--inputs a,b" in warnings) == (1, 1)
    job = saved({"kind": "optimize", "points": 4, "factors": {"a": [0, 1], "b": [0, 2]}})
    lines = compexp("fit", table, "--response=y", "--factors", job).stdout.splitlines()
    assert [" ".join(line.split()) for line in lines[-3:]] == [
        "b input 0 to 2 range given",
        "y response",
        "moment left out it is no factor of the job",
    ]


def test_an_input_spread_over_powers_of_ten_is_advised_a_log_scale():
    runs = {"k": np.logspace(0, 6, 25), "y": np.linspace(0, 1, 25) ** 2}
    with pytest.raises(InputError, match=r"give ranges=\{'k': \(1.0, 1000000.0, 'log'\)\}$"):
        fit(runs, "y")
    assert "--range k=1:1e6:log" in fit(runs, "y", eta2="estimate")["warnings"][-1]
    assert fit(runs, "y", ranges={"k": (1, 1e6, "log")})["leave_one_out"]["rmse"] < 1e-5


def test_names_may_differ_by_case_alone():
    runs = RUNS.set_axis(["T", "t", "y"], axis=1)
    fit(written(runs), "y", "model.zarr")
    predict("model.zarr", runs[["t", "T"]], "out.csv")
    assert pd.read_csv("out.csv")["mean"].tolist() == pytest.approx(runs.y.tolist(), abs=1e-5)
    with pytest.raises(InputError, match="has no column t besides that for T"):
        predict("model.zarr", runs[["T"]], "out.csv")
    assert plan({"kind": "optimize", "points": 5, "factors": {"T": [0, 1], "t": [0, 1]}})["cases"]


@pytest.mark.parametrize("code", [-9999, 999, -99.9, 0, 1e30])
def test_a_code_for_a_missing_plot_is_named_and_can_be_declared(code):
    coded, holed = YIELDS.copy(), YIELDS.copy()
    coded[[0, 3], [2, 4]], holed[[0, 3], [2, 4]] = code, np.nan
    assert "row 1, column 3; row 4, column 5" in field(coded, 2)["warnings"][-1]
    for data in (coded, PLOTS.assign(**{"yield": coded.flat})):
        assert numbers(field(data, 2, missing=code)) == numbers(field(holed, 2))
    assert not any("--missing" in text for text in field(YIELDS, 2)["warnings"])


def test_codes_and_rows_of_runs_are_chosen_on_the_command_line(compexp):
    failed = RUNS.assign(y=[-999, "crash", *RUNS.y[2:]], mesh="Fine")
    table = written(pd.concat([failed, RUNS.assign(mesh="coarse")]))
    command = "fit", table, "--response=y", "--where=mesh=fine", "--missing=crash", "--json"
    assert "give --missing -999" in compexp(*command).stderr
    found = json.loads(compexp(*command, "--missing", "-999").stdout)
    assert numbers(found) == numbers(fit(RUNS[2:], "y"))
    with pytest.raises(InputError, match="no row where mesh is x; choose from Fine, coarse"):
        fit(table, "y", where={"mesh": "x"})
    with pytest.raises(InputError, match="row 1: a is missing"):
        fit(RUNS.assign(a=[-999, *RUNS.a[1:]]), "y", missing=-999)


def test_several_trials_are_told_apart_by_their_cause():
    trials = pd.concat(
        PLOTS.assign(year=year, site=site, block=PLOTS.row % 2)
        for year in (2024, 2025)
        for site in ("east", "west")
    )
    with pytest.raises(
        InputError, match=r"year and site.* where=\{'year': '2024', 'site': 'east'\}$"
    ):
        field(trials, 2, value="yield")
    found = field(trials, 2, value="yield", where={"year": 2024.0, "site": "west"})
    assert numbers(found) == numbers(field(YIELDS, 2))


@pytest.mark.parametrize("names", [("entry", "yield"), ("Plot no", "kg"), ("sorte", "ertrag")])
def test_a_column_of_labels_is_never_a_column_of_plots(names):
    table = pd.DataFrame(dict(zip(names, [RANDOM.integers(1, 9, 30), YIELDS.flat], strict=True)))
    with pytest.raises(InputError, match="no columns named row and col"):
        field(table, 2)


def test_frames_arrays_and_files_are_read_alike():
    np.save("plots.npy", PLOTS.to_numpy())
    expected = numbers(field(YIELDS, 2))
    pivoted = PLOTS.pivot(index="row", columns="col", values="yield")
    for data in (PLOTS, written(PLOTS), PLOTS.set_index(["row", "col"]), pivoted):
        assert numbers(field(data, 2)) == expected
    for data in ("plots.npy", PLOTS.to_numpy()):
        with pytest.raises(InputError, match="may be a long table"):
            field(data, 2)
        assert field(data, 2, layout="long")["gamma"] == expected["gamma"]
    assert (fit(RUNS, "y"), score(RUNS)) == (fit(written(RUNS), "y"), score(written(RUNS)))


@pytest.mark.parametrize(
    "model", [Kriging(theta=5, sigma2=1, eta2=100, trend="linear"), Projection(centre=True)]
)
def test_whole_points_are_left_out(model):
    point = np.array([*range(12), *range(9), 0])
    x, y = X[point], RUNS.y.to_numpy()[point] + RANDOM.normal(0, 0.05, len(point))
    model.set_params(ranges={"x1": (0, 1), "x2": (0, 1)})
    found = model.fit(x, y).summary_["leave_one_out"]["rmse"]
    errors = [
        model.fit(x[point != p], y[point != p]).predict(x[point == p]) - y[point == p]
        for p in range(12)
    ]
    assert found == pytest.approx(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def test_advice_does_not_repeat_an_option_that_was_given():
    runs = {"x": np.linspace(0, 1, 30), "y": np.arange(30) % 2}
    assert "--eta2 estimate" in fit(runs, "y")["warnings"][0]
    assert "--eta2" not in str(fit(runs, "y", eta2=1e6)["warnings"])
    Path("job.toml").write_text('kind = "optimize"\npoints = 5\n[factors]\npump.speed = [500, 800]')
    with pytest.raises(InputError, match=r'needs quotes: "pump\.speed"'):
        plan("job.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLOTS.assign(row=PLOTS.row * 1.5).to_csv(header=False, index=False), "a long table"),
        ("variety,GY,PH\nV1,5.1,92.5\nV2,4.8,88.1\nV3,5.6,95.2\nV4,5.0,90.4", "unlike the others"),
        ("3 2\n0.1 0.2\n0.5 0.9\n0.9 0.4", "may give the table's size"),
    ],
)
def test_a_table_that_may_be_no_grid_is_refused(text, message):
    Path("field.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        field("field.csv", 2)


def test_other_ways_to_lay_out_a_field():
    expected = field(YIELDS, 3, anisotropic=True)["gamma"]
    in_metres = pd.DataFrame(YIELDS, 2.5 * np.arange(5), 1.5 * np.arange(6))
    in_metres.to_csv("metres.csv", index_label="metres")
    for data, keys in [
        ("metres.csv", {}),
        (PLOTS.set_index(["row", "col"])["yield"], {}),
        (PLOTS.assign(plot=range(101, 131)), {}),
        (PLOTS[["col", "row", "yield"]].rename(columns={"col": "Range"}), {"layout": "long"}),
    ]:
        assert field(data, 3, anisotropic=True, **keys)["gamma"] == expected
    scores = np.random.default_rng(1).integers(1, 10, (60, 20))
    assert field(scores, 1, likelihood=False)["mean"] == scores.mean()
    Path("two.csv").write_text("5.1,4.8\n4.9,5.2\n\n# 2024\n5.4,5.0\n5.1,5.5")
    assert "a gap above line 5" in field("two.csv", 1)["warnings"][-1]


def test_rows_and_columns_that_are_no_runs_are_left_out():
    expected = numbers(fit(RUNS, "y"))
    pd.concat([RUNS, RUNS.agg(["mean", "std", "max"]).round(3)]).to_csv("summed.csv")
    assert numbers(fit("summed.csv", "y")) == expected
    assert score(RUNS.rename(index={29: "max"}))["points"] == 30
    labelled = RUNS.assign(**{"rep": np.arange(30) % 2, "Run No.": range(10, 310, 10)})
    assert numbers(fit(labelled, "y")) == expected
