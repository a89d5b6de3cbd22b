"""Columns that are categories or labels, though they may not look it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import compexp_dist as cx

X = np.linspace(0, 1, 12)
YIELDS = np.random.default_rng(1).normal(30, 1, (6, 4)).round(1)


def runs_with(odd):
    alloys = [odd, *(["brass", "steel"] * 6)[:11]]
    return {"x": X, "alloy": alloys, "y": X + np.equal(alloys, "brass")}


@pytest.mark.parametrize("inputs", [None, ["x", "alloy"]])
def test_a_rare_spelling_of_a_category_is_that_category(caplog, inputs):
    model = cx.fit(runs_with("STEEL"), "y", inputs=inputs, theta=1.0)
    assert model["categories"] == {"alloy": ["brass", "steel"]}
    assert "alloy = STEEL is taken for steel" in caplog.text


def test_a_lone_misspelling_of_a_category_is_refused():
    with pytest.raises(cx.InputError, match="row 1: alloy is stel only here"):
        cx.fit(runs_with("stel"), "y", theta=1.0)


@pytest.mark.parametrize("convert", [lambda frame: frame, pa.Table.from_pandas])
def test_a_categorical_of_numbers_is_a_category(convert):
    frame = pd.DataFrame({"x": X, "grade": pd.Categorical([304, 316, 430] * 4)})
    y = X + (frame.grade == 316)
    model = cx.Kriging(theta=1.0).fit(convert(frame), y)
    assert model.summary_["categories"] == {"grade": [304, 316, 430]}
    assert model.feature_names_in_.tolist() == ["x", "grade"]
    assert model.predict(convert(frame)) == pytest.approx(y.to_numpy(), abs=1e-4)
    with pytest.raises(cx.InputError, match="not among its categories"):
        model.predict(pd.DataFrame({"x": [0.5], "grade": [310]}))


def grid(header, codes):
    rows = (",".join(map(str, [code, *row])) for code, row in zip(codes, YIELDS, strict=True))
    Path("field.csv").write_text(header + "\n".join(rows))
    return "field.csv"


@pytest.mark.parametrize("header", ["rep,,,,\n", "Block\n", "rep,1,2,3,4\n"])
@pytest.mark.parametrize("codes", [[1, 1, 2, 2, 3, 3], [1, 2, 3, 1, 2, 3]])
def test_a_grids_column_of_replicates_is_no_plots(header, codes):
    assert cx.field(grid(header, codes), 1)["gamma"] == pytest.approx([YIELDS.var(ddof=1)])


def test_such_a_column_without_a_heading_is_refused():
    with pytest.raises(cx.InputError, match="column 1 looks more like labels"):
        cx.field(grid("", [1, 1, 2, 2, 3, 3]), 1)
