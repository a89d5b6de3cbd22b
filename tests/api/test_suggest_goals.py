"""`suggest` with limits, several objectives, fixed factors and pending runs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

import compexp_dist as cx
from benchmarks.optimisers import with_compexp
from benchmarks.problems import WITH_FRONTS, WITH_LIMITS, Problem, dtlz2, hypervolume

FACTORS = {"width": (1, 3), "height": (1, 3), "mesh": {"values": [3, 12]}}


def beam(count=20):
    """The coarse mesh under-reads the stress. The fine one's least mass is 1.5, at (1, 1.5)."""
    runs = cx.design(count, FACTORS, method="latin", seed=1).to_pandas()
    stress = 225 / (runs.width * runs.height**2) * np.where(runs.mesh == 3, 1, 0.8)
    return runs.assign(mass=runs.width * runs.height, stress=stress)


def lightest(runs, **options):
    keys = {"goal": "minimize", "limits": {"stress": {"max": 100}}} | options
    return cx.suggest(runs, "mass", **keys)


def searched(problem, seed=1):
    first = qmc.LatinHypercube(len(problem.ranges), rng=seed).random(problem.first_runs)
    outputs = problem(with_compexp(problem, first, seed))
    is_feasible = (outputs[:, problem.objectives :] <= 0).all(axis=1)
    return outputs[is_feasible, : problem.objectives]


@pytest.mark.slow
def test_an_optimum_where_two_limits_cross_is_found_to_four_digits():
    problem = WITH_LIMITS["g24"]
    assert searched(problem).min() == pytest.approx(problem.minimum, rel=1e-4)


def test_a_small_region_is_found_though_no_first_run_meets_the_limit():
    def in_a_ball(x, y, z):
        return x + y + z, (x - 0.8) ** 2 + (y - 0.3) ** 2 + (z - 0.6) ** 2 - 0.03**2

    problem = Problem(in_a_ball, [(0, 1)] * 3, 10, 26)
    assert searched(problem).min() == pytest.approx(1.7 - 0.03 * 3**0.5, abs=2e-3)


def test_the_front_of_two_objectives_is_filled():
    problem = WITH_FRONTS["branin_currin"]
    assert hypervolume(searched(problem), problem.reference) > 56.5


@pytest.mark.slow
def test_runs_for_eight_objectives_add_more_than_random_ones_and_spread_over_the_front():
    """One batch in five adds nothing, so this takes the mean of several."""
    problem = Problem(dtlz2(8), [(0, 1)] * 9, 40, 44, reference=[1.1] * 8)
    probes = 1.1 * qmc.Sobol(8, rng=0).random(2**13)

    def gain(first, batch):
        before, after = ((probes[:, None] >= one).all(axis=2).any(axis=1) for one in (first, batch))
        return np.mean(after & ~before)

    gains, random_gains = [], []
    for seed in range(1, 6):
        first, batch = np.split(searched(problem, seed), [40])
        assert pdist(batch).min() > 0.2
        gains.append(gain(first, batch))
        for points in np.random.default_rng(seed).random((10, 4, 9)):
            random_gains.append(gain(first, problem(points)))
    assert np.mean(gains) > 2 * np.mean(random_gains)


def test_a_fixed_factor_is_held_and_only_runs_at_its_value_can_be_best():
    runs = beam()
    assert lightest(runs, factors=FACTORS)["mesh"].tolist() == [12]
    batch = lightest(runs, factors=FACTORS, fix={"mesh": 3}, points=3)
    assert batch.names == list(FACTORS)
    assert batch["mesh"].tolist() == [3] * 3
    assert batch[0][:2] == pytest.approx([1, 1.5], abs=0.02)
    allowed = runs[(runs.mesh == 3) & (runs.stress <= 100)]
    assert batch.result["best"]["value"] == allowed.mass.min()
    assert batch.result["best"]["place"] == f"row {allowed.mass.idxmin() + 1}"
    assert batch.result["feasible"] == len(allowed)


@pytest.mark.parametrize("goal", ["accuracy", "maximize"])
def test_a_fixed_part_of_a_mixture_leaves_the_rest_to_the_others(goal):
    job = {"factors": dict.fromkeys("abc", (0, 1)), "mixture": {"factors": list("abc"), "total": 1}}
    runs = pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 3, 12), columns=list("abc"))
    runs["y"] = runs.a * runs.b
    batch = cx.suggest(runs, "y", goal=goal, factors=job, fix={"c": 0.3}, points=2)
    assert batch["c"].tolist() == [0.3, 0.3]
    assert batch["a"] + batch["b"] == pytest.approx([0.7, 0.7])
    assert cx.suggest(runs, "y", factors=job, fix={"a": 0.1, "c": 0.3})["b"] == pytest.approx([0.6])
    with pytest.raises(cx.InputError, match="cannot add up to 1"):
        cx.suggest(runs, "y", factors=job, fix={"a": 0.8, "c": 0.3})


def test_limits_on_outputs_go_with_constraints_on_factors():
    job = {
        "factors": FACTORS,
        "constraints": [{"coefficients": {"width": -1, "height": 1}, "max": 0}],
    }
    width, height, _ = lightest(beam(), factors=job, fix={"mesh": 3})[0]
    assert height <= width
    assert (width, height) == pytest.approx([2.25 ** (1 / 3)] * 2, abs=0.02)


def test_pending_runs_are_not_suggested_again_and_are_no_failures():
    runs = beam()
    first = lightest(runs, factors=FACTORS, points=2)
    second = lightest(runs, factors=FACTORS, points=2, pending=first)
    assert cdist(first.unit, second.unit).min() > 0.004
    assert second.result["pending"] == 2

    with_blanks = pd.concat([runs, first.to_pandas()], ignore_index=True)
    assert lightest(with_blanks, factors=FACTORS).result["failed"] == 2
    again = lightest(with_blanks, factors=FACTORS, points=2, pending=[first.to_pandas(), runs])
    assert (again.result["failed"], again.result["pending"]) == (0, 2)
    assert np.array(again) == pytest.approx(np.array(second))


def test_a_blank_row_with_few_digits_is_still_its_pending_run():
    first = lightest(beam(), factors=FACTORS, points=2).to_pandas()
    with_blanks = pd.concat([beam(), first.round(3)], ignore_index=True)
    result = lightest(with_blanks, factors=FACTORS, pending=first).result
    assert (result["failed"], result["pending"]) == (0, 2)


@pytest.mark.parametrize("dialect", [{"delimiter": ";"}, {"decimal": "comma"}])
def test_an_earlier_suggestion_is_pending_whatever_the_dialect_of_the_runs(dialect):
    beam().to_csv("runs.csv", index=False, sep=";", decimal=",")
    lightest("runs.csv", factors=FACTORS, points=2, output="next.csv", **dialect)
    again = lightest("runs.csv", factors=FACTORS, pending="next.csv", **dialect)
    assert again.result["pending"] == 2


def test_a_pending_run_at_another_value_of_a_constant_input_does_not_count(caplog):
    pending = {"width": [2, 2.5], "height": [2, 2], "mesh": [12, 3]}
    assert lightest(beam().assign(mesh=3), pending=pending).result["pending"] == 1
    assert "at other constants" in caplog.text


def test_a_limit_on_what_looks_like_an_input_is_questioned(caplog):
    lightest(beam())
    assert "taken for an output" not in caplog.text
    lightest(beam().drop(columns="stress"), limits={"width": {"max": 2}})
    assert "width has a limit, so it is taken for an output" in caplog.text


def test_a_model_of_several_outputs_suggests_what_its_table_does():
    runs = beam()
    runs.loc[3, "stress"] = runs.loc[5, "mass"] = np.nan
    cx.fit(runs, ["mass", "stress"], "model.zarr", auto=True, factors=FACTORS)
    of_model, of_table = lightest("model.zarr"), lightest(runs, factors=FACTORS)
    assert of_model.result["best"]["value"] == of_table.result["best"]["value"]
    assert of_model.result["best"]["place"].startswith("the model, row")
    assert (of_model.result["runs"], of_model.result["failed"]) == (20, 2)
    assert of_model[0] == pytest.approx(of_table[0], abs=0.05)


def test_an_output_that_never_meets_its_limit_nor_varies_is_named(caplog):
    batch = lightest(beam().assign(stress=500.0), factors=FACTORS, points=2)
    assert "stress has not varied yet, so the new runs only fill the gaps" in caplog.text
    assert (len(batch), batch.result["best"], batch.result["feasible"]) == (2, None, 0)


def test_the_command_takes_them_all(compexp):
    beam().to_csv("runs.csv", index=False)
    Path("none.csv").write_text("width,height,mesh\n")
    command = "suggest runs.csv --response MASS,stress --goal minimize --limit stress=20: --limit "
    command += "stress=:100 --fix mesh=3 --points 2 --pending none.csv"
    text = compexp(*command.split(), "-o", "next.csv").stdout
    assert "to minimize mass and minimize stress within the limits on stress" in " ".join(
        text.split()
    )
    assert "The Pareto front within the limit has" in text
    result = json.loads(compexp(*command.split(), "--pending", "next.csv", "--json").stdout)
    assert result["limits"] == {"stress": {"min": 20, "max": 100}}
    assert (result["response"], result["pending"]) == (["mass", "stress"], 2)
    assert all(run["point"]["mesh"] == 3 for run in result["front"])
    refusal = compexp(*command.split(), "-o", "none.csv", code=2)
    assert "none.csv holds the pending runs" in refusal.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--limit stress=:100", "add --goal minimize"),
        ("--goal minimize,maximize", "goal has 2 entries"),
        ("--goal least", "'least' is not one of"),
        ("--goal minimize --limit stress=100", "is not NAME=:MAX"),
        ("--goal minimize --limit stress=:1,5", "is not NAME=:MAX"),
        ("--goal minimize --limit stress=:nan", "is not NAME=:MAX"),
        ("--goal minimize --limit stress=9:1", "min must be below its max"),
        ("--goal minimize --limit stress=:1 --limit stress=:2", "max of stress is given twice"),
        ("--goal minimize --limit stres=:1", "did you mean stress"),
        ("--goal minimize --response mass,mass", "mass is an objective twice"),
        ("--inputs width,height --fix widht=2", "did you mean width"),
        ("--inputs width,height --fix width=9", "width cannot be fixed at 9"),
        ("--inputs width,height --fix width=wide", "width is a number"),
        ("--inputs width,height --pending other.csv", "other.csv has no column height"),
    ],
)
def test_bad_options_are_refused_with_the_cause(compexp, options, message):
    beam().to_csv("runs.csv", index=False)
    Path("other.csv").write_text("width,depth\n2,2\n")
    process = compexp("suggest", "runs.csv", "--response", "mass", *options.split(), code=2)
    assert message in " ".join(process.stderr.split())


@pytest.mark.parametrize("goal", [None, {"minimize": "mass"}, []])
def test_a_goal_that_is_no_word_is_refused(goal):
    with pytest.raises(cx.InputError, match="goal"):
        lightest(beam(), goal=goal)
