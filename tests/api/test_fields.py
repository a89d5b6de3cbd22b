import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from compexp_dist import InputError, field
from tests.variogram import reference

MAIZE = Path(__file__).parents[2] / "examples" / "maize.csv"
YIELDS = np.loadtxt(MAIZE, delimiter=",")
HOLED = np.where((np.arange(6)[:, None] == 2) | (YIELDS == 274), np.nan, YIELDS)
LONG = pd.DataFrame(
    {"Row": np.repeat(range(3, 9), 6), "col": np.tile(range(6), 6), "y": HOLED.flat}
)


@pytest.mark.parametrize("components", reference.MAIZE)
def test_the_maize_trial_gives_the_reference_values(components):
    assert field(MAIZE, components)["gamma"] == pytest.approx(reference.MAIZE[components], rel=1e-9)


def test_the_command_keeps_row_and_column_lags_apart(compexp):
    command = "field", MAIZE, "--components=4", "--anisotropic"
    found = json.loads(compexp(*command, "--json").stdout)
    assert found["gamma"] == pytest.approx(reference.MAIZE_ANISOTROPIC, rel=1e-9)
    assert found["lags"] == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert found["variogram"] == pytest.approx(found["gamma"][0] - np.array(found["gamma"]))
    assert found["classical"]["variogram"][1] == pytest.approx(np.mean(np.diff(YIELDS) ** 2) / 2)
    assert "neighbours in a row is 0.44" in " ".join(compexp(*command).stdout.split())


@pytest.mark.parametrize("keys", [{}, {"prior": 0.2, "trend": "linear"}, {"prior": "iterated"}])
def test_neither_an_offset_nor_the_units_change_anything_that_matters(keys):
    def numbers(found, scale):
        fits = [fit["sigma2"] for fit in found["exponential"].values()]
        return np.hstack([found["gamma"], found["standard_errors"], fits]) / scale**2

    expected = numbers(field(YIELDS, 6, **keys), 1)
    assert numbers(field(YIELDS + 1e9, 6, **keys), 1) == pytest.approx(expected, rel=1e-12)
    assert numbers(field(YIELDS * 1e-20, 6, **keys), 1e-20) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_on_fields_with_holes_it_is_unbiased_and_its_errors_are_its_spread():
    random = np.random.default_rng(0)
    holes = np.where(random.random((40, 40)) < 0.2, np.nan, 0) + np.arange(40)
    fields = ndimage.uniform_filter(random.standard_normal((300, 42, 42)), (1, 2, 2))[:, 1:-1, 1:-1]
    found = pd.DataFrame(field(4 * y + holes, 3, trend="linear", likelihood=False) for y in fields)
    for name, errors, truth in [
        ("gamma", "standard_errors", [4, 2, 1]),
        ("variogram", "variogram_standard_errors", [0, 2, 3]),
        ("correlations", "correlation_standard_errors", [1, 0.5, 0.25]),
    ]:
        values, stated = np.vstack(found[name]), np.vstack(found[errors]).mean(axis=0)
        assert (np.abs(values.mean(axis=0) - truth) <= 3.5 * stated / 300**0.5).all()
        assert values.std(axis=0) == pytest.approx(stated, rel=0.12)


def test_negative_estimates_are_kept_and_an_impossible_covariance_is_called_so():
    found = field(np.indices((8, 8)).sum(axis=0) % 2 + np.eye(8) / 9, 2)
    assert (found["correlations"][1] < -0.9, found["positive_definite"]) == (True, False)
    assert "standard errors take it for the truth" in found["warnings"][0]


def test_an_iteration_that_runs_into_a_singular_covariance_says_so():
    found = field(YIELDS, 2, prior="iterated")
    assert (found["converged"], "did not settle" in found["warnings"][0]) == (False, True)


def test_dense_methods_are_skipped_or_refused_above_their_limit():
    large = np.random.default_rng(0).random((80, 80))
    found = field(large, 3)
    assert (found["exponential"]["likelihood"], found["positive_definite"]) == (None, True)
    assert "at most 5,000 plots" in found["warnings"][0]
    for keys in ({"likelihood": True}, {"prior": 0.1}, {"prior": "iterated"}):
        with pytest.raises(InputError, match="at most 5,000 plots; this field has 6,400"):
            field(large, 3, **keys)


@pytest.mark.parametrize(
    ("yields", "components", "keys", "message"),
    [
        (YIELDS, 20, {}, "the largest number that works is 19"),
        (YIELDS, 500, {}, "the largest number that works is 19"),
        (YIELDS, 6, {"prior": 0.6}, r"the largest rho that works is 0\.5\d\d$"),
        (YIELDS, 2, {"prior": "none"}, 'must be "identity", a rho or "iterated"'),
        (YIELDS, 2, {"spacing": 0}, "spacing = 0 must be at least"),
        (0 * YIELDS + 0.1, 2, {}, "exactly a constant trend"),
        ([[1, 2]], 1, {"trend": "linear"}, "leave nothing to estimate"),
        ([[1, np.nan]], 1, {}, "at least 2 yields"),
        ([[1, np.inf]], 1, {}, "not a finite number"),
        ([[1, 1e99]], 1, {}, "out of range"),
    ],
)
def test_what_cannot_be_estimated_is_refused_with_what_can(yields, components, keys, message):
    with pytest.raises(InputError, match=message):
        field(yields, components, **keys)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (pd.DataFrame(HOLED).to_csv(na_rep="NA"), {}),
        (pd.DataFrame(HOLED).to_csv(header=False, index=False, sep=" ", na_rep="NaN"), {}),
        (pd.DataFrame(HOLED, range(6, 0, -1), range(1, 7)).to_csv(sep=";", decimal=","), {}),
        (pd.DataFrame(HOLED, list("ABCDEF"), range(1, 7)).to_csv(index_label="row"), {}),
        (LONG.dropna().pivot(index="Row", columns="col", values="y").to_csv(), {}),
        (pd.DataFrame(HOLED, columns=range(5, 35, 5)).to_csv(index=False, na_rep="NA"), {}),
        (pd.DataFrame(HOLED, [f"R{i}" for i in range(8, 14)]).sort_index().to_csv(), {}),
        (LONG.to_csv(), {}),
        (LONG.dropna().sample(frac=1, random_state=0).assign(z=1).to_csv(), {"value": "y"}),
        (LONG.to_csv(header=False, index=False), {"layout": "long"}),
        (LONG.to_csv(header=["i", "j", "y"]), {"row": "i", "column": "j"}),
    ],
)
def test_grids_and_long_tables_give_the_same(text, keys):
    Path("field.csv").write_text(text)
    assert field("field.csv", 3, **keys)["gamma"] == pytest.approx(field(HOLED, 3)["gamma"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("row,col,y\n1,1,5\n1,2,6\n1,1,7\n", "lines 2 and 4: the plot at row 1, col 1 is listed"),
        ("row,col,y\n1,1,5\n1,2,hail\n", "line 3: y is 'hail'"),
        ("row,col,y\n1,1,5\n1.5,2,6\n", "line 3: row = 1.5 is not a whole number"),
        ("row,col,y\n1,1,5\n1,2,6\n99999999,2,6\n", "the farthest is at line 4"),
        ("row,col,y,z\n1,1,5,1\n1,2,6,1\n", "choose among y, z with value="),
        ("5,6,7\n5,x,9\n4,4,3\n", "line 2: the yield in column 2 is 'x'"),
        ("5,x,7\n5,6,9\n4,4,3\n", "line 1: the yield in column 2 is 'x'"),
        ("5,6,7\n5,9\n4,4,3\n", "line 2 has 2 cells"),
        ("5,6,7\n,,\n4,4,3\n", "line 2 has only blank cells"),
        (LONG.to_csv(header=False, index=False), 'layout="long"'),
        (",A,B,Total\n1,4,5,9\n2,7,8,15\n", "Total heads no plots"),
        ("1,2,4,9\n70,65,68,61\n66,75,60,64\n", "the first row looks more like labels"),
    ],
)
def test_a_bad_file_is_refused_by_its_line(text, message):
    Path("field.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        field("field.csv", 1)


def test_a_table_whose_only_column_picks_the_rows_is_refused():
    Path("one.csv").write_text("T\n1\n2\n")
    with pytest.raises(InputError, match="no column besides those that where="):
        field("one.csv", 2, where={"T": 1}, row="T")
