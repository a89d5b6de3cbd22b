"""Jobs and suggestions whose goal is the probability of failure."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import compexp_dist as cx
from benchmarks.reliability_problems import TUNED
from compexp_dist.reports import summaries

SIMULATORS = """
import numpy as np

def product(a, b):
    return a * b

def branches(a, b):
    return min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 6 / 2**0.5 - abs(a - b))
"""
RP28 = {
    "kind": "simulate",
    "seed": 1,
    "function": "simulators.py:product",
    "factors": {
        "a": {"distribution": "normal", "mean": 78_064, "sd": 11_710},
        "b": {"distribution": "normal", "mean": 0.0104, "sd": 0.00156},
    },
    "design": {"points": 12, "method": "sobol"},
    "goal": "probability",
    "limits": {"y": {"min": 146.14}},
    "budget": 24,
}


@pytest.fixture(autouse=True)
def _simulators():
    Path("simulators.py").write_text(SIMULATORS)


@pytest.mark.slow
def test_a_job_runs_in_the_far_tail_stops_at_its_precision_and_goes_on_for_more(run):
    result = run(RP28 | {"precision": 0.05})
    (case,) = result["cases"]
    assert (result["complete"], case["runs"], case["precision"]["reached"]) == (True, 20, True)
    assert case["probability"]["mean"] == pytest.approx(TUNED["rp28"].probability, rel=0.02)
    assert [entry["runs"] for entry in case["reliability"]["history"]] == [12, 16, 20]
    assert "as narrow as precision asks" in " ".join(map(str, summaries.aggregate(result)))

    cx.export("store.zarr", "first.csv")
    first = pd.read_csv("first.csv")
    assert first["y"][12:].median() == pytest.approx(146.14, abs=20)
    assert np.abs(first["a"][:12] / 11_710 - 78_064 / 11_710).max() > 4

    # A looser precision would have stopped at 20, and must not hide the runs that are paid for.
    for keys in ({}, {"precision": 0.5}):
        (longer,) = run(RP28 | keys)["cases"]
        cx.export("store.zarr", "all.csv")
        assert (longer["runs"], longer["reliability"]["runs"]) == (24, 24)
        assert pd.read_csv("all.csv")[:20].equals(first)


@pytest.mark.slow
def test_a_finished_default_design_takes_the_goal(run):
    job = {key: value for key, value in RP28.items() if key != "design"}
    run({key: value for key, value in job.items() if key not in ("goal", "budget")})
    (case,) = run(job)["cases"]
    assert (case["design"], case["runs"]) == (20, 24)
    assert case["probability"]["mean"] == pytest.approx(TUNED["rp28"].probability, rel=0.05)


@pytest.mark.slow
def test_every_region_of_the_four_branch_system_is_found(run):
    normal = {"distribution": "normal", "mean": 0, "sd": 1}
    keys = {"function": "simulators.py:branches", "factors": {"a": normal, "b": normal}}
    (case,) = run(RP28 | keys | {"limits": {"y": {"min": 0}}, "budget": 64, "batch": 8})["cases"]
    low, high = case["probability"]["ci"]
    assert 0.9 * high < TUNED["four_branch"].probability < 1.1 * low
    assert "progress" in " ".join(cx.report("store.zarr", "page.html", figures="figures"))


@pytest.mark.parametrize("source", ["table", "model"])
def test_runs_far_beyond_a_narrower_tolerance_keep_their_values(source):
    design = cx.design(12, {"a": (-5, 5), "b": (-5, 5)}, method="sobol", seed=1)
    runs = {"a": design["a"], "b": design["b"], "y": design["a"] + design["b"]}
    if source == "model":
        runs = cx.Emulator().fit(design, runs["y"])
    tight = dict.fromkeys("ab", stats.norm(0, 0.2))
    batch = cx.suggest(runs, goal="probability", limits={"y": {"max": 1}}, factors=tight)
    assert batch.result["probability"]["mean"] == pytest.approx(stats.norm.sf(5 / 2**0.5), 0.02)


def test_suggest_goes_to_the_limit_at_the_value_that_is_fixed():
    factors = {"a": stats.norm(0, 1), "b": stats.norm(0, 1), "mesh": {"values": [1, 2, 3]}}
    design = cx.design(24, factors, method="sobol", seed=1)
    runs = {name: design[name] for name in factors}
    runs["y"] = runs["a"] + 0.1 * runs["b"] ** 2 + runs["mesh"]
    keys = {"goal": "probability", "limits": {"y": {"max": 7}}, "factors": design}
    batch = cx.suggest(runs, **keys, fix={"mesh": 3}, points=3)
    assert batch["mesh"].tolist() == [3, 3, 3]
    assert batch["a"] + 0.1 * batch["b"] ** 2 == pytest.approx(4, abs=1)
    truth = stats.norm.expect(lambda b: stats.norm.sf(4 - 0.1 * b**2))
    assert batch.result["probability"]["mean"] == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"limits": {}}, "needs limits"),
        ({"goal": "minimize", "precision": 0.1}, "precision goes with"),
        ({"precision": 0.1, "overlap": 1}, "leave out overlap"),
        ({"constraints": [{"coefficients": [1, 1], "max": 1e5}]}, "cannot take constraints"),
    ],
)
def test_a_job_that_cannot_be_answered_is_refused(keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.plan(RP28 | keys)
