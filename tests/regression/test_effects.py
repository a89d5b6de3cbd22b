"""Effects and the analysis of variance, against textbooks and statsmodels."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

import compexp_dist as cx

# Montgomery, Design and Analysis of Experiments, Example 6.2, in standard order.
RATES = [45, 71, 48, 65, 68, 60, 80, 65, 43, 100, 45, 104, 75, 86, 70, 96]
PRINTED = {
    "a": 21.625, "b": 3.125, "c": 9.875, "d": 14.625, "a:b": 0.125, "a:c": -18.125, "a:d": 16.625,
    "b:c": 2.375, "b:d": -0.375, "c:d": -1.125, "a:b:c": 1.875, "a:b:d": 4.125, "a:c:d": -1.625,
    "b:c:d": -2.625, "a:b:c:d": 1.375,
}  # fmt: skip


def factorial(**values):
    rows = [row[::-1] for row in itertools.product(*reversed(values.values()))]
    return pd.DataFrame(rows, columns=list(values))


def two_levels(names):
    return factorial(**dict.fromkeys(names, (-1, 1)))


def with_noise(runs, signal, seed=0):
    return runs.assign(y=signal + np.random.default_rng(seed).normal(size=len(runs)))


def field_of(result, key):
    return {name: entry[key] for name, entry in result["effects"].items()}


def anova_of(result):
    return {row["source"]: row for row in result["anova"]}


def test_the_filtration_experiment_has_its_printed_effects(compexp):
    runs = factorial(a=[24, 35], b=[10, 15], c=["low", "high"], d=["-", "+"]).assign(y=RATES)
    runs.sample(frac=1, random_state=0).to_csv("runs.csv", index=False)
    result = json.loads(compexp("effects", "runs.csv", "--response", "y", "--json").stdout)
    assert field_of(result, "effect") == pytest.approx(PRINTED)
    active = {name for name, is_active in field_of(result, "active").items() if is_active}
    assert active == {"a", "c", "d", "a:c", "a:d"}
    assert result["effects"]["a"]["standard_error"] == pytest.approx(2.625)  # Lenth's.
    assert result["effects"]["b"]["ci"] == pytest.approx([3.125 - 6.748, 3.125 + 6.748], abs=1e-3)


def test_a_fraction_lists_the_aliases_of_each_effect():
    runs = two_levels("abcd").assign(y=RATES).query("a * b * c * d == 1")
    result = cx.effects(runs, "y")
    assert field_of(result, "aliases") == {
        "a": ["b:c:d"], "b": ["a:c:d"], "c": ["a:b:d"], "d": ["a:b:c"],
        "a:b": ["c:d"], "a:c": ["b:d"], "a:d": ["b:c"],
    }  # fmt: skip
    for name, entry in result["effects"].items():
        assert entry["effect"] == pytest.approx(PRINTED[name] + PRINTED[entry["aliases"][0]])


def test_mixed_levels_with_blocks_and_a_missing_run_agree_with_statsmodels():
    runs = factorial(a=[1, 2, 4], b=["x", "y", "z", "w"], c=[0.5, 0.7], block=[1, 2])
    runs = with_noise(runs, 1e3 + runs.a * (runs.b == "x") + runs.block)
    runs.loc[5, "y"] = np.nan
    result = cx.effects(runs, "y", model="interactions")
    formula = "y ~ C(block, Sum) + (C(a, Sum) + C(b, Sum) + C(c, Sum))**2"
    expected = anova_lm(smf.ols(formula, runs).fit(), typ=3).iloc[1:]
    rows = result["anova"][:-1]
    for key, column in (("df", "df"), ("sum_of_squares", "sum_sq"), ("p", "PR(>F)")):
        ours = np.array([row[key] for row in rows], float)
        assert ours == pytest.approx(expected[column].to_numpy(), nan_ok=True)
    assert "1 response is missing" in result["warnings"][-1]


def test_the_means_of_an_array_are_those_of_its_levels():
    runs = cx.orthogonal_array("L18", {"a": ["u", "v"], "b": (1, 5), "c": (0, 1)}).to_pandas()
    result = cx.effects(with_noise(runs, runs.b**2), "y", model="linear")
    means = with_noise(runs, runs.b**2).groupby("b").y.mean()
    assert result["effects"]["b"]["means"] == pytest.approx(means.tolist())
    assert result["effects"]["b"]["effect"] == pytest.approx(np.ptp(means))


def test_centre_points_test_curvature_against_their_own_scatter():
    corners = two_levels("abc")
    runs = pd.concat([corners, 0 * corners[:4]], ignore_index=True)
    runs = with_noise(runs, 3 * runs.a + 9 * runs.b**2)
    result = cx.effects(runs.rename(columns={"c": "curvature"}), "y")
    corner, centre = runs.y[:8], runs.y[8:]
    difference = centre.mean() - corner.mean()
    assert result["curvature"]["effect"] == pytest.approx(difference)
    assert anova_of(result)["(curvature)"]["f"] == pytest.approx(
        8 * 4 / 12 * difference**2 / centre.var()
    )
    assert result["effects"]["a"]["effect"] == pytest.approx(corner @ corners.a / 4)
    assert len(result["effects"]) == 7


def test_blocks_hide_the_interaction_that_makes_them():
    runs = two_levels("abcd")
    days = np.where(runs.prod(axis=1) > 0, "Monday", "Tuesday")
    result = cx.effects(runs.assign(day=days, y=RATES + 50 * (days == "Monday")), "y", block="day")
    assert result["confounded_with_blocks"] == ["a:b:c:d"]
    assert field_of(result, "effect") | {"a:b:c:d": 1.375} == pytest.approx(PRINTED)


def test_a_response_surface_has_its_equation_and_its_top_in_the_users_units():
    coded = [*itertools.product((-1, 1), repeat=2), (1.4, 0), (-1.4, 0), (0, 1.4), (0, -1.4)]
    runs = pd.DataFrame(np.array(coded + [(0, 0)] * 3) * [5, 0.2] + [85, 1], columns=["t", "p"])
    runs = with_noise(runs, 80 - (runs.t - 86) ** 2 - 400 * (runs.p - 0.9) ** 2 + runs.t * runs.p)
    result = cx.effects(runs, "y")
    fit = smf.ols("y ~ t * p + I(t**2) + I(p**2)", runs).fit()
    expected = dict(zip(["1", "t", "p", "t:p", "t^2", "p^2"], fit.params, strict=True))
    assert result["equation"] == pytest.approx(expected)
    assert result["effects"]["t^2"]["p"] == pytest.approx(fit.pvalues["I(t ** 2)"])

    top = result["stationary_point"]
    steps = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) * 1e-4
    around = fit.predict(pd.DataFrame(steps + list(top["point"].values()), columns=["t", "p"]))
    assert (top["kind"], top["value"], around.argmax()) == ("maximum", pytest.approx(around[0]), 0)


def test_signal_to_noise_ratios_are_the_same_from_rows_and_from_columns():
    repeats = np.random.default_rng(0).uniform(5, 9, (8, 3))
    wide = two_levels("abc").assign(y1=repeats[:, 0], y2=repeats[:, 1], y3=repeats[:, 2])
    long = wide.melt(["a", "b", "c"], value_name="y")
    ratios = {
        "larger": -10 * np.log10((repeats**-2).mean(axis=1)),
        "smaller": -10 * np.log10((repeats**2).mean(axis=1)),
        "nominal": 20 * np.log10(repeats.mean(axis=1) / repeats.std(axis=1, ddof=1)),
    }
    for goal, expected in ratios.items():
        for result in (
            cx.effects(wide, ["y1", "y2", "y3"], signal_to_noise=goal),
            cx.effects(long, "y", inputs=["a", "b", "c"], signal_to_noise=goal),
        ):
            assert [row[goal] for row in result["repeats"]] == pytest.approx(expected)
            assert result["effects"]["b"]["effect"] == pytest.approx(expected @ wide.b / 4)


def test_a_simulators_copies_are_no_replicates():
    runs = two_levels("abcd").assign(y=RATES)
    result = cx.effects(pd.concat([runs, runs], ignore_index=True), "y")
    assert result["effects"] == cx.effects(runs, "y")["effects"]
    exact = cx.effects(runs.assign(y=0.1 * runs.a + 0.3 * runs.b * runs.c + 1e3), "y")
    assert [name for name, active in field_of(exact, "active").items() if active] == ["a", "b:c"]


@pytest.mark.parametrize(("array", "factors"), [("L16", 15), ("L12", 6), ("L18", 6)])
def test_noise_is_seldom_called_active(array, factors):
    runs = cx.orthogonal_array(array, factors).to_pandas()
    results = (cx.effects(with_noise(runs, 0, seed), "y", model="linear") for seed in range(40))
    assert 0.005 < np.mean([list(field_of(one, "active").values()) for one in results]) < 0.09


def test_a_saturated_array_of_three_levels_tests_nothing():
    result = cx.effects(with_noise(cx.orthogonal_array("L9").to_pandas(), 0), "y")
    assert set(field_of(result, "active").values()) == {None}
    assert "no effect is tested" in result["warnings"][-1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": "a,b,a^2"}, "a is a category or has too few values"),
        ({"model": "a,x"}, '"x", which is no factor'),
        ({"model": "a*b"}, "write an interaction as a:b"),
        ({"signal_to_noise": "larger"}, "needs repeated runs"),
        ({"block": "day"}, "day"),
        ({"report": "runs.csv"}, "would be lost"),
    ],
)
def test_bad_options_are_refused(keys, words):
    with_noise(two_levels("abc"), 0).to_csv("runs.csv", index=False)
    with pytest.raises(cx.InputError, match=words):
        cx.effects("runs.csv", "y", **keys)


def test_more_factors_than_runs_are_refused():
    runs = with_noise(cx.orthogonal_array("L12").to_pandas()[:9], 0)
    with pytest.raises(cx.InputError, match="9 runs cannot tell"):
        cx.effects(runs, "y")


@pytest.mark.slow
def test_the_page_has_the_plots_and_fit_points_here(compexp):
    two_levels("abcd").assign(y=RATES).to_csv("runs.csv", index=False)
    compexp("effects", "runs.csv", "--response", "y", "-o", "page.html", "--figures", "plots")
    plots = {path.stem for path in Path("plots").iterdir()}
    assert plots == {"half-normal", "main-effects", "interactions"}
    assert "The active effects on y are a, a:c, a:d, d, c." in Path("page.html").read_text()
    assert "compexp effects" in compexp("fit", "runs.csv", "--response", "y").stderr


def test_a_design_on_a_log_scale_is_analysed_on_that_scale():
    factors = {"a": (-1, 1), "b": (-1, 1), "k": (1, 100, "log")}
    runs = cx.orthogonal_array("box-behnken", factors).to_pandas()
    result = cx.effects(runs.assign(y=10 - runs.a**2 - runs.b**2 - (np.log(runs.k) - 2) ** 2), "y")
    assert result["stationary_point"]["point"]["k"] == pytest.approx(np.exp(2))
    assert "logarithm of k" in result["warnings"][-1]


def test_the_least_composite_design_is_a_surface():
    runs = cx.orthogonal_array("central-composite", 2).to_pandas()
    result = cx.effects(runs.assign(y=1e9 + runs.x1 * runs.x2 - runs.x1**2 - runs.x2**2), "y")
    assert result["equation"]["x1:x2"] == pytest.approx(1)


def test_what_the_runs_cannot_show_is_said():
    centred = pd.concat([two_levels("abc"), 0 * two_levels("abc")[:3]], ignore_index=True)
    centred = with_noise(centred, 3 * centred.b**2)
    result = cx.effects(centred, "y", model="quadratic")
    assert result["equation"] is result["stationary_point"] is None
    assert "cannot tell b^2, c^2" in result["warnings"][0]
    assert cx.effects(centred.assign(block=centred.a**2), "y")["confounded_with_blocks"] == [
        "(curvature)"
    ]

    screening = with_noise(cx.orthogonal_array("definitive-screening", 6).to_pandas(), 0)
    assert "squares are partly aliased" in cx.effects(screening, "y")["warnings"][-1]
    mixture = factorial(a=[0, 0.2, 0.5], b=[0, 0.1, 0.5]).eval("c = 1 - a - b")
    with pytest.raises(cx.InputError, match="as in a mixture"):
        cx.effects(with_noise(mixture, 0), "y")
