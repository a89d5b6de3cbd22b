"""Designs of integers, lists, categories, distributions and mixtures."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from compexp_dist import InputError, optimal_design, score
from tests.spaces import MIXTURE, PARTS, QUICK, TYPED, some

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ABC = ["a", "b", "c", "d", "e"]


def spread(frame, *names):
    """Of the counts of every combination."""
    counts = (
        pd.crosstab(*(frame[n] for n in names)) if names[1:] else frame[names[0]].value_counts()
    )
    return np.ptp(counts.to_numpy())


@pytest.mark.parametrize("points", [7, 30, 84])
@pytest.mark.parametrize(
    "keys", [{}, {"criterion": "maxpro"}, {"criterion": "centered_l2"}, {"latin": False}]
)
def test_values_and_pairs_with_a_category_are_balanced(points, keys):
    frame = optimal_design(points, TYPED | {"coat": ["none", "zinc"]}, **QUICK | keys).to_pandas()
    assert set(frame.blades) == set(range(3, 10))
    assert set(frame.mesh) == {0.5, 1, 2, 4}
    assert max(spread(frame, name) for name in ("blades", "mesh", "alloy", "coat")) <= 1
    assert max(spread(frame, "alloy", name) for name in ("blades", "mesh", "coat")) <= 1
    probabilities = stats.truncnorm(-4, 6, 8, 2).cdf(np.sort(frame.wind))
    assert probabilities == pytest.approx((np.arange(points) + 0.5) / points)


@pytest.mark.parametrize(
    ("points", "levels", "count"), [(9, 3, 4), (8, 2, 7), (12, 2, 11), (16, 4, 4), (27, 3, 3)]
)
def test_categories_alone_form_an_orthogonal_array_without_repeats(points, levels, count):
    frame = optimal_design(
        points, {f"c{k}": ABC[:levels] for k in range(count)}, seed=1, starts=4
    ).to_pandas()
    assert max(spread(frame, a, b) for a, b in itertools.combinations(frame, 2)) == 0
    assert not frame.duplicated().any()


def test_each_category_has_a_latin_hypercube_of_its_own_that_is_well_spread():
    design = optimal_design(36, {"x": (0, 1), "y": (0, 1), "c": ABC[:3]}, **QUICK)
    random = np.random.default_rng(0)
    usual = np.median(
        [pdist(stats.qmc.LatinHypercube(2, rng=random).random(12)).min() for _ in range(50)]
    )
    for label in ABC[:3]:
        own = design.unit[design["c"] == label, :2]
        assert (np.sort(np.floor(12 * own), axis=0) == np.arange(12)[:, None]).all()
        assert pdist(own).min() > 1.6 * usual
    assert (np.sort(np.floor(36 * design.unit[:, :2]), axis=0) == np.arange(36)[:, None]).all()


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_wide_integer_takes_distinct_values_over_its_range(scale):
    found = optimal_design(40, {"n": (1, 10**6, "int", scale), "x": (0, 1)}, **QUICK)["n"]
    assert len(set(found)) == 40
    assert np.median(found) == pytest.approx({"linear": 5e5, "log": 1e3}[scale], rel=0.1)


@pytest.mark.parametrize("criterion", ["maxpro", "mindist", "minimax", "entropy"])
@pytest.mark.slow
def test_a_mixture_adds_up_within_its_bounds_and_beats_random_ones(criterion):
    keys = {"mixture": MIXTURE, "criterion": criterion} | QUICK | {"iterations": 3000}
    design = optimal_design(12, PARTS | some("blades"), **keys)
    parts, (low, high) = design[:, :3], np.transpose(list(PARTS.values()))
    assert parts.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert ((parts >= low) & (parts <= high)).all()
    assert spread(design.to_pandas(), "blades") <= 1
    found = design.summary["criteria"]["mindist"]
    assert found["value"] > 1.3 * found["random"]


def test_constraints_hold_on_the_values_and_leave_the_other_factors_balanced():
    Path("rule.py").write_text("def ok(x):\n    return (x[:, 3] != 'brass') | (x[:, 0] < 3)\n")
    constraints = [
        {"coefficients": {"blades": 1, "wind": 1}, "max": 16},
        {"coefficients": {"sand": 1, "clay": -1}, "min": 0},
        "rule.py:ok",
    ]
    keys = {"mixture": MIXTURE, "constraints": constraints} | QUICK
    frame = optimal_design(24, TYPED | PARTS, **keys).to_pandas()
    assert (frame.blades + frame.wind <= 16).all()
    assert (frame.sand >= frame.clay - 1e-12).all()
    assert (frame[frame.alloy == "brass"].load < 3).all()
    assert frame[list(PARTS)].sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-12)
    assert spread(frame, "mesh") == spread(frame, "alloy") == spread(frame, "alloy", "mesh") == 0


def test_a_sum_of_listed_numbers_that_equals_its_limit_meets_it():
    factors = {"a": {"values": [0.1, 0.2]}, "b": {"values": [0.1, 0.2]}}
    design = optimal_design(3, factors, constraints={"coefficients": [1, 1], "max": 0.3}, **QUICK)
    assert sorted(design.tolist()) == [[0.1, 0.1], [0.1, 0.2], [0.2, 0.1]]


def test_new_runs_make_up_for_what_the_existing_ones_lack():
    old = pd.DataFrame(
        {"alloy": ["steel"] * 4, "load": [1.2, 2.2, 3.2, 4.2], "blades": [3, 3, 4, 5]}
    )
    new = optimal_design(
        17, some("load", "blades", "alloy"), existing=old.assign(y=np.nan), **QUICK
    )
    whole = pd.concat([old, new.to_pandas().astype({"alloy": str})], ignore_index=True)
    assert spread(whole, "alloy") == spread(whole, "blades") == 0
    assert not whole.duplicated().any()
    with pytest.raises(InputError, match=r"blades = 3\.5 is not a whole number from 3 to 9"):
        optimal_design(5, some("load", "blades"), existing=[[2, 3.5]])
    with pytest.raises(InputError, match=r"add up to 0\.9, and their total is 1"):
        optimal_design(5, PARTS, mixture=MIXTURE, existing=[[0.3, 0.3, 0.3]])


@pytest.mark.parametrize("criterion", ["centered_l2", "star_l2", "imse", "minimax"])
def test_no_run_is_repeated_while_a_combination_is_unused(criterion):
    factors = {"i": (1, 4, "int"), "j": (1, 4, "int")}
    assert len(np.unique(optimal_design(12, factors, criterion=criterion, **QUICK), axis=0)) == 12


def test_a_full_factorial_of_categories_has_no_discrepancy():
    assert optimal_design(6, {"a": ABC[:2], "b": ABC[:3]}, **QUICK).criteria["centered_l2"] == 0


def test_runs_that_must_repeat_are_announced_and_shared_evenly(caplog):
    frame = optimal_design(13, {"a": ABC[:2], "b": (1, 3, "int")}, **QUICK).to_pandas()
    assert "only 6 different runs" in caplog.text
    assert spread(frame, "a", "b") == 1


def test_maxpro_is_that_of_joseph_gul_and_ba_and_no_criterion_heeds_the_order_of_categories():
    design = optimal_design(10, some("load", "mesh", "alloy"), **QUICK)
    terms = [
        ((a[0] - b[0]) / 4 * (abs(a[1] - b[1]) / 3.5 + 1 / 4) * ((a[2] != b[2]) + 1 / 3)) ** -2
        for a, b in itertools.combinations(design, 2)
    ]
    assert design.criteria["maxpro"] == pytest.approx(np.mean(terms) ** (1 / 3))
    reordered = some("load", "mesh") | {"alloy": ["brass", "steel", "titanium"]}
    assert score(design, factors=reordered)["criteria"] == pytest.approx(design.criteria)
