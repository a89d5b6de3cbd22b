"""Jobs with limits, with several objectives, with noise, and with batches that overlap."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import compexp_dist as cx
from compexp_dist.reports import summaries

SIMULATORS = """
import time
from pathlib import Path

import numpy as np

def beam(width, height):
    return {"mass": width * height, "stress": 225 / (width * height**2)}

def error(width, height):
    return np.random.default_rng([int(1e9 * width), int(1e9 * height)]).normal()

def noisy(width, height):
    return (width - 1.6) ** 2 + (height - 2.2) ** 2 + 0.1 * error(width, height)

def noisy_beam(width, height):
    stress = 225 / (width * height**2) * (1 + 0.03 * error(width, height))
    return {"mass": width * height, "stress": stress, "depth": 1000 * height}

def fragile(width, height):
    return {"mass": width * height, "stress": 1.0 if width + height > 3 else float("nan")}

def waiting(width, height):
    '''The run at (3, 3) ends only when eight others have.'''
    folder = Path(__file__).parent
    for _ in range(3000):
        if width < 3 or height < 3 or len(list(folder.glob("*.done"))) >= 8:
            (folder / f"{width}-{height}.done").touch()
            return (width - 1.6) ** 2 + (height - 2.2) ** 2
        time.sleep(0.01)
"""
BEAM = {
    "kind": "simulate",
    "seed": 1,
    "function": "simulators.py:beam",
    "factors": {"width": [1, 3], "height": [1, 3]},
    "outputs": {"mass": {"unit": "kg"}, "stress": {"unit": "MPa"}},
    "design": {"points": 8, "method": "sobol"},
}
LIMITS = {"limits": {"stress": {"max": 100}}}
LIGHTEST = BEAM | LIMITS | {"goal": {"minimize": "mass"}, "budget": 16}
FRONT = LIGHTEST | {"goal": {"minimize": ["mass", "stress"]}}


@pytest.fixture(autouse=True)
def _simulators():
    Path("simulators.py").write_text(SIMULATORS)


def table(store="store.zarr", **options):
    cx.export(store, "table.csv", **options)
    return pd.read_csv("table.csv")


def text_of(result):
    return " ".join(map(str, summaries.aggregate(result)))


def test_the_best_run_is_one_that_was_made_and_met_the_limit(run):
    result = run(LIGHTEST)
    (case,), runs = result["cases"], table()
    feasible, best = runs[runs.stress <= 100], case["best"]
    assert best["value"] == feasible.mass.min() == pytest.approx(1.5, rel=1e-3)
    assert best["point"] | best["values"] == runs.iloc[best["run"] - 1, :4].to_dict()
    assert best["margins"] == {"stress": 100 - best["values"]["stress"]}
    assert (case["feasible"], case["closest"]) == (len(feasible), None)
    assert "noise" not in case
    assert "The least mass within the limit is 1.5" in text_of(result)

    cx.report("store.zarr", "page.html")
    page = Path("page.html").read_text()
    places = [
        page.index(text) for text in ("The limits", "at most 100", "median", "The best value")
    ]
    assert places == sorted(places)
    with pytest.raises(cx.InputError, match="front=True needs a job with several objectives"):
        table(front=True)


def test_a_search_that_never_meets_the_limit_says_so(run):
    result = run(LIGHTEST | {"limits": {"stress": {"max": 5}}, "budget": 12})
    (case,) = result["cases"]
    assert (case["best"], case["feasible"]) == (None, 0)
    assert case["closest"]["point"] == pytest.approx({"width": 3, "height": 3}, abs=0.01)
    assert "No run meets the limit. The closest is run" in text_of(result)
    assert "The search has ended without a run that meets the limits" in text_of(result)
    assert cx.report("store.zarr", "page.html")


def test_the_front_has_the_runs_within_the_limits_that_no_other_beats(run, compexp):
    (case,), runs = run(FRONT)["cases"], table()
    feasible = runs[runs.stress <= 100]
    is_beaten = [
        (feasible[["mass", "stress"]] < one).all(axis=1).any()
        for one in feasible[["mass", "stress"]].to_numpy()
    ]
    expected = feasible[np.logical_not(is_beaten)].sort_values("mass")
    assert [entry["run"] for entry in case["front"]] == list(expected.index + 1)
    assert case["best"] is None
    # On the true front the beam is as narrow or as high as it may be.
    assert np.minimum(runs.width[8:] - 1, 3 - runs.height[8:]).max() < 0.01
    compexp("export", "store.zarr", "--front", "-o", "front.csv")
    assert pd.read_csv("front.csv").equals(expected.reset_index(drop=True))
    cx.report("store.zarr", "page.html")
    page = Path("page.html").read_text()
    assert page.index("beats a run of the front") < page.index("<table")


def test_an_objective_may_be_maximised_beside_one_that_is_minimised(run):
    outputs = BEAM["outputs"] | {"safety": {"formula": "100 / stress"}}
    goal = {"maximize": "safety", "minimize": "mass"}
    (case,) = run(BEAM | {"outputs": outputs, "goal": goal, "budget": 12})["cases"]
    mass, safety = np.transpose(
        [[e["values"]["mass"], e["values"]["safety"]] for e in case["front"]]
    )
    assert len(mass) >= 4
    assert (np.diff(mass) > 0).all()
    assert (np.diff(safety) > 0).all()


def test_limits_may_change_until_they_steer_a_search(run):
    run(BEAM | {"limits": {"mass": {"min": 2}}})
    (case,) = run(BEAM | LIMITS)["cases"]
    assert case["feasible"] == (table().stress <= 100).sum()
    assert run(LIGHTEST | {"budget": 10})["cases"][0]["runs"] == 10
    assert run(LIGHTEST)["cases"] == run(LIGHTEST, "whole.zarr")["cases"]
    for keys in ({"limits": {"stress": {"max": 90}}}, {"limits": {}}, {"overlap": 1}):
        with pytest.raises(cx.InputError, match="start_from"):
            run(LIGHTEST | keys)


def test_a_search_without_limits_cannot_get_any(run):
    run(LIGHTEST | {"limits": {}, "budget": 9})
    with pytest.raises(cx.InputError, match=r"made without limits\.stress.*start_from"):
        run(LIGHTEST)


def test_a_noisy_search_gives_the_models_best_point_with_its_interval(run):
    job = BEAM | {"function": "simulators.py:noisy", "outputs": ["y"], "goal": "minimize"}
    result = run(job | {"design": {"points": 32, "method": "sobol"}, "budget": 44})
    (case,) = result["cases"]
    predicted = case["predicted_best"]
    truth = (predicted["point"]["width"] - 1.6) ** 2 + (predicted["point"]["height"] - 2.2) ** 2
    assert case["noise"]["y"] == pytest.approx(0.1, rel=0.3)
    assert case["best"]["value"] < predicted["ci"][0] < truth < predicted["ci"][1] < 0.15
    assert truth < 0.02
    assert "the best run may be partly lucky" in text_of(result)
    narrow = cx.aggregate("store.zarr", confidence=0.5)["cases"][0]["predicted_best"]["ci"]
    assert np.ptp(narrow) / np.ptp(predicted["ci"]) == pytest.approx(0.3, abs=0.06)


@pytest.mark.slow
def test_the_models_best_point_keeps_clear_of_a_noisy_limit_in_any_order_of_limits(run):
    job = LIGHTEST | {"function": "simulators.py:noisy_beam", "budget": 32}
    job |= {"outputs": ["mass", "stress", "depth"], "design": {"points": 24, "method": "sobol"}}
    limits = [("stress", {"max": 100}), ("depth", {"max": 2500})]
    for order in (limits, limits[::-1]):
        (case,) = run(job | {"limits": dict(order)})["cases"]
        width, height = case["predicted_best"]["point"].values()
        values = case["predicted_best"]["values"]
        assert case["noise"] == {"stress": pytest.approx(0.03 * table().stress.median(), rel=0.4)}
        assert 88 < 225 / (width * height**2) < 100
        (at_90,) = cx.aggregate("store.zarr", confidence=0.9)["cases"]
        assert 98 < at_90["predicted_best"]["values"]["stress"]["ci"][1] < 100.01
        assert values["depth"]["mean"] == pytest.approx(1000 * height, rel=1e-3)


def test_a_run_that_lacks_another_output_is_a_failure_to_the_search_and_the_answer(run):
    design = {"width": [1, 1.2, 1, 3, 3, 2, 2, 1.2], "height": [1, 1.2, 3, 1, 3, 2, 1.3, 2.2]}
    job = BEAM | {"function": "simulators.py:fragile", "design": {"data": design}}
    result = run(job | {"goal": {"minimize": "mass"}, "budget": 16})
    (case,) = result["cases"]
    assert 2 <= case["best"]["value"] < 2.5
    assert case["passed_over"] == [1]
    assert "leaves out 1 run (run 1)" in text_of(result)


@pytest.mark.slow
def test_a_search_keeps_to_the_digits_that_its_program_reads(run):
    program = 'BEGIN { print "mass", {w:.2f} * {h:.2f}, "stress", 225 / ({w:.2f} * {h:.2f}^2) }'
    job = {key: value for key, value in LIGHTEST.items() if key != "function"}
    job |= {"command": ["awk", program], "factors": {"w": [1, 3], "h": [1, 3]}, "budget": 24}
    job["outputs"] = {name: {"pattern": rf"{name} (\S+)"} for name in ("mass", "stress")}
    (case,) = run(job | {"limits": {"stress": {"max": 97}}})["cases"]
    assert case["best"]["point"] == {"w": 1, "h": 1.53}
    assert not table().duplicated(["w", "h"]).any()


def test_with_overlap_a_slow_run_holds_up_no_batch_and_changes_no_point(run):
    design = {"width": [1, 1, 2, 2, 3, 3], "height": [1, 3, 1.5, 2.5, 1, 3]}
    job = BEAM | {"function": "simulators.py:waiting", "outputs": ["y"], "goal": "minimize"}
    job |= {"design": {"data": design}, "budget": 14, "batch": 2, "overlap": 2}
    assert run(job)["cases"][0]["failed"] == 0
    run(job | {"budget": 9, "max_concurrent": 1}, "quick.zarr")
    shutil.copytree("quick.zarr", "grown.zarr")
    run(job, "grown.zarr")
    assert table("grown.zarr").equals(table())
    assert not table().duplicated(["width", "height"]).any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"limits": {"stres": {"max": 1}}},
            "limits: there is no output stres; did you mean stress",
        ),
        ({"limits": {"width": {"max": 2}}}, "it is a factor, so narrow its range"),
        ({"limits": {"stress": {}}}, "needs a min, a max or both"),
        ({"limits": {"stress": 150}}, "must be a table"),
        ({"limits": {"stress": {"below": 150}}}, "unknown key below"),
        ({"goal": {"minimize": "width"}}, 'give an output the formula "width"'),
        ({"goal": {"minimize": "mass", "maximize": "mass"}}, "mass is an objective twice"),
        ({"goal": {"minimize": "mass", "accuracy": "stress"}}, "give either accuracy"),
        ({"goal": {"minimize": list("abcdefghi")}}, "up to 8 objectives"),
        ({"goal": {"minimize": []}}, "goal.minimize"),
    ],
)
def test_bad_goals_and_limits_are_refused(keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.plan(LIGHTEST | keys)
