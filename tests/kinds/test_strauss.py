from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy.spatial.distance import cdist, pdist

import compexp_dist
from compexp_dist import InputError
from compexp_dist.criteria.catalogue import CRITERIA
from tests.designs.strauss.test_law import two_point_mean
from tests.samples import receipts, small, snapshot

TWO_POINTS = {
    "kind": "strauss",
    "points": 2,
    "factors": 1,
    "radius": 0.5,
    "gamma": 0.2,
    "burn_in": 0,
    "criteria": ["pairs"],
}


def case(run, store="store.zarr", **changes):
    return run(small("strauss", **changes), store)["cases"][0]


def test_means_are_the_reference(run):
    found = case(run, points=20, radius=0.19, burn_in=500, sweeps=30_000, checkpoint=None)
    assert found["converged"]
    for name, mean in [("pairs", 4.5427), ("mindist", 0.05297)]:
        assert (
            abs(found["criteria"][name]["mean"] - mean)
            < 4 * found["criteria"][name]["mcse"]
            < mean / 80
        )
    assert sum(
        move["share"] * move["acceptance"] for move in found["moves"].values()
    ) == pytest.approx(found["acceptance"])


@pytest.mark.parametrize(
    "keys",
    [
        {"sweeps": 400, "moves": "uniform"},
        pytest.param(
            {
                "sweeps": 10**4,
                "checkpoint": 300,
                "precision": {"criterion": "pairs", "half_width": 0.035},
            },
            marks=pytest.mark.slow,
        ),
    ],
    ids=["fixed", "to a precision"],
)
@pytest.mark.slow
def test_the_interval_covers_the_exact_mean_at_its_rate(run, keys):
    cases = run(TWO_POINTS | keys | {"chains": 2, "vary": {"seed": list(range(200))}})["cases"]
    exact = two_point_mean(0.5, 0.2, 1)
    assert (
        182
        <= sum(low <= exact <= high for low, high in (c["criteria"]["pairs"]["ci"] for c in cases))
        <= 198
    )


def test_where_segments_are_cut_changes_nothing(run):
    assert case(run, checkpoint=37) == case(run, "whole.zarr", checkpoint=None)


def test_each_best_design_has_the_value_that_is_reported(run):
    names = list(CRITERIA)
    found = case(run, criteria=names, thin=5)["criteria"]
    for name in names:
        trace = zarr.open_array(f"store.zarr/case0/sample/{name}", mode="r")[:]
        tops = (
            np.sort(trace.max(axis=1))[::-1]
            if CRITERIA[name].maximise
            else np.sort(trace.min(axis=1))
        )
        assert (found[name]["mean"], found[name]["best"]["value"]) == pytest.approx(
            (trace.mean(), tops[0])
        )
        for rank in (1, 3):
            design = compexp_dist.export("store.zarr", by=name, rank=rank)
            assert compexp_dist.score(design, criteria=[name])["criteria"][name] == pytest.approx(
                tops[rank - 1]
            )
    last = zarr.open_array("store.zarr/case0/sample/mindist", mode="r")[2, -1]
    assert pdist(compexp_dist.export("store.zarr", chain=2)).min() == pytest.approx(last)


def test_stores_of_one_model_pool_and_no_seed_counts_twice(run):
    means = [
        case(run, f"{s}.zarr", seed=s, sweeps=n)["criteria"]["pairs"]["mean"]
        for s, n in [(1, 300), (2, 900)]
    ]
    pooled = compexp_dist.aggregate("1.zarr", "2.zarr")["cases"][0]
    assert (pooled["chains"], pooled["criteria"]["pairs"]["mean"]) == pytest.approx(
        (8, np.average(means, weights=[1, 3]))
    )
    case(run, "again.zarr", seed=1, sweeps=500)
    case(run, "other.zarr", seed=3, gamma=0.2)
    for store, message in [
        ("again.zarr", "seed 1"),
        ("other.zarr", r"gamma is 0\.1 in one and 0\.2"),
    ]:
        with pytest.raises(InputError, match=message):
            compexp_dist.aggregate("1.zarr", store)


def test_a_partial_result_is_that_of_the_shorter_run(run):
    case(run)
    Path("store.zarr/case0/sample/receipt/c.1.2").unlink()
    assert compexp_dist.aggregate("store.zarr", partial=True)["cases"][0] == case(
        run, "short.zarr", sweeps=200
    )


@pytest.mark.slow
def test_frozen_chains_and_traces_that_never_moved_are_called_so(run, compexp):
    assert not case(run, points=100, factors=10, radius=0.8, margins=True, moves="uniform")[
        "converged"
    ]
    assert "NOT converged" in compexp("aggregate", "store.zarr").stdout
    hard = case(run, "hard.zarr", gamma=1e-300, radius=0.1)
    pairs = hard["criteria"]["pairs"]
    assert (pairs["verdict"], pairs["mcse"], pairs["ci"][0]) == ("never_moved", None, 0)
    assert "never moved" in compexp("aggregate", "hard.zarr").stdout
    assert pdist(compexp_dist.export("hard.zarr", chain=0)).min() > 0.1


@pytest.mark.parametrize(
    ("keys", "name", "mean"),
    [
        ({"points": 1, "radius": "auto"}, "energy", 0),
        ({"gamma": 1}, "energy", 0),
        ({"radius": 3}, "pairs", 66),
    ],
)
def test_a_trace_that_the_model_fixes_does_not_spoil_convergence(run, keys, name, mean):
    found = case(run, sweeps=2000, checkpoint=None, **keys)
    assert (
        found["converged"],
        found["criteria"][name]["verdict"],
        found["criteria"][name]["mean"],
    ) == (True, "constant", mean)


def test_the_chosen_radius_is_the_best_of_the_pilots_and_gives_a_good_design(run):
    job = {"kind": "strauss", "points": 20, "factors": 2, "gamma": 1e-6, "sweeps": 2000}
    found = run(job | {"seed": 1})["cases"][0]
    table = found["pilot"]["radii"]
    assert (
        table[0]["radius"]
        < found["radius"]
        == max(table, key=lambda row: row["mean"])["radius"]
        < table[-1]["radius"]
    )
    assert pdist(compexp_dist.export("store.zarr")).min() > 0.2
    assert (
        run(job | {"seed": 1, "radius": found["radius"]}, "fixed.zarr")["cases"][0]["criteria"]
        == found["criteria"]
    )
    run(job | {"seed": 2}, "second.zarr")
    assert compexp_dist.aggregate("store.zarr", "second.zarr")["cases"][0]["chains"] == 8


def test_a_precision_stops_the_run_at_the_first_check_that_meets_it(run):
    keys = {"precision": {"criterion": "mindist", "half_width": 2e-3}, "checkpoint": 500}
    found = case(run, sweeps=100_000, **keys)
    stop, (low, high) = found["precision"]["sweeps"], found["criteria"]["mindist"]["ci"]
    assert found["precision"]["reached"]
    assert high - low <= 4e-3
    assert 500 < stop < 10_000
    assert found["criteria"] == case(run, "fixed.zarr", sweeps=stop, checkpoint=500)["criteria"]
    assert not case(run, "capped.zarr", sweeps=int(stop / 1.4), **keys)["precision"]["reached"]
    assert case(run, "capped.zarr", sweeps=100_000, **keys) == found


@pytest.mark.parametrize(
    "keys", [{}, {"radius": "auto", "pilot": {"sweeps": 50}}, {"precision": {"half_width": 3e-3}}]
)
@pytest.mark.slow
def test_an_extended_store_equals_a_fresh_run_and_keeps_its_shards(run, keys):
    case(run, **keys)
    first = snapshot("store.zarr/case0/sample/receipt")[
        Path("store.zarr/case0/sample/receipt/c.0.0")
    ]
    for i, larger in enumerate([{"sweeps": 450}, {"sweeps": 3000, "chains": 7}]):
        assert case(run, **keys, **larger) == case(run, f"{i}.zarr", **keys, **larger)
    assert (
        snapshot("store.zarr/case0/sample/receipt")[Path("store.zarr/case0/sample/receipt/c.0.0")]
        == first
    )
    assert compexp_dist.status("store.zarr", verify=True)["damaged"] == []
    before = receipts()
    with pytest.raises(InputError, match="chains = 7, not 4"):
        case(run, **keys)
    assert receipts() == before


@pytest.mark.slow
def test_existing_points_stay_and_repel(run, caplog):
    Path("done.csv").write_text("b,a,yield\n0.5,5,1\n0.5,5,2\n0.5,5.01,3\n0.1,9,4\n")
    found = case(
        run, factors={"a": [0, 10], "b": [0, 1]}, existing="done.csv", gamma=1e-9, radius=0.2
    )
    assert "1 repeated point" in caplog.text
    whole = compexp_dist.export("store.zarr", with_existing=True)
    assert whole[:3] == pytest.approx(np.array([[5, 0.5], [5.01, 0.5], [9, 0.1]]))
    assert np.array_equal(whole[3:], compexp_dist.export("store.zarr"))
    with pytest.raises(InputError, match="the job's own tables"):
        compexp_dist.export("store.zarr", "done.csv")
    unit = whole / [10, 1]
    assert min(cdist(unit[:3], unit[3:]).min(), pdist(unit[3:]).min()) == pytest.approx(
        found["criteria"]["mindist"]["best"]["value"]
    )
    assert found["criteria"]["mindist"]["mean"] > 0.2


@pytest.mark.slow
def test_constraints_and_intensities_are_in_the_users_units(run):
    Path("rules.py").write_text(
        "def safe(x): return x[:, 0] != x[:, 0].clip(12, 13)\ndef dense(x): return x[:, 0] - 10"
    )
    factors = {"a": [10, 20], "b": {"range": [1, 1e6], "scale": "log"}}
    keys = {
        "factors": factors,
        "points": 3000,
        "gamma": 1,
        "radius": 1e-3,
        "sweeps": 5,
        "chains": 1,
    }
    case(run, **keys, intensity={"mean": [14, 1000], "sd": [1, 0.5]})
    a, b = compexp_dist.export("store.zarr", chain=0).T
    assert (a.mean(), a.std(), np.log10(b).mean(), np.log10(b).std()) == pytest.approx(
        (14, 1, 3, 0.5), rel=0.05
    )
    case(
        run,
        "user.zarr",
        **keys,
        intensity="rules.py:dense",
        constraints=["rules.py:safe", {"coefficients": [0, 1], "max": 100}],
    )
    a, b = compexp_dist.export("user.zarr", chain=0).T
    assert not ((a >= 12) & (a <= 13) | (b > 100)).any()
    assert (a.mean(), np.log10(b).mean()) == pytest.approx(
        (10 + (1000 - 19) / 3 / 47.5, 1), abs=0.15
    )


def test_margins_and_weights_shape_the_design(run):
    strong = {"gamma": 1e-9}
    case(
        run,
        factors=3,
        weights=[4, 1, 1],
        radius=0.3,
        margins=strong | {"radius": [0.04, 0.02, 0.01]},
        pair_margins=strong | {"factors": [["x3", "x2"]]},
        **strong,
    )
    x = compexp_dist.export("store.zarr", chain=0)
    assert (np.diff(np.sort(x, axis=0), axis=0).min(axis=0) > [0.04, 0.02, 0.01]).all()
    assert pdist(x * [2, 1, 1]).min() > 0.3
    assert pdist(x[:, 1:]).min() > 0.5 / 12**0.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": [{"coefficients": [1, 1], "max": -1}]}, "no point meets them all"),
        ({"constraints": [{"coefficients": [1, 1], "min": 1, "max": 1}]}, "has no volume"),
        (
            {"constraints": [{"coefficients": [1, 1], "max": 1e-3}], "moves": "uniform"},
            "would stall",
        ),
        ({"constraints": [{"coefficients": [1], "max": 1}]}, "must have 2 entries"),
        ({"constraints": "rules.py:never"}, "only 0 of 1,048,576 random points"),
        ({"constraints": "rules.py:negative"}, "must return true or false"),
        ({"constraints": "rules.py:coin"}, "must not be random"),
        ({"constraints": "x1 + x2 < 1"}, "must be like"),
        ({"precision": 0.001}, "must be a table, with keys among criterion, half_width"),
        ({"existing": "shifted.csv"}, "has x1 in the place of x2"),
        ({"intensity": "rules.py:negative"}, "must return 0 or more"),
        ({"intensity": {"mean": 1e9, "sd": 1e-3}}, "all but a single value"),
        ({"margins": {"radius": [0.1, 0.1, 0.1]}}, "margins.radius has 3 entries"),
        ({"existing": "done.csv"}, "line 2: x2 = 1.5 is outside its range"),
        ({"points": 1, "criteria": ["mindist"]}, "needs at least 2 points"),
    ],
)
def test_a_model_that_cannot_be_sampled_is_refused(keys, message):
    Path("rules.py").write_text(
        "def never(x): return x[:, 0] > 2\ndef negative(x): return -x[:, 0]\n"
        "import numpy\ndef coin(x): return numpy.random.default_rng().random(len(x)) < 0.5"
    )
    Path("shifted.csv").write_text("a,x1\n0.2,0.9\n")
    Path("done.csv").write_text("0.5,0.5\n0.5,1.5\n")
    with pytest.raises(InputError, match=message):
        compexp_dist.plan(small("strauss", **keys))


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"radius": 5}, "does NOT spread"),
        ({"gamma": 1}, "no effect"),
        ({"radius": 1.2}, "may cluster"),
    ],
)
def test_a_design_that_is_random_or_clustered_is_called_so(run, keys, note):
    assert note in case(run, **keys)["notes"][0]


def test_chains_that_never_have_a_close_pair_can_converge(run):
    found = case(run, gamma=1e-30, radius=0.1, sweeps=2000, checkpoint=None)
    assert (found["converged"], found["criteria"]["pairs"]["verdict"], found["notes"]) == (
        True,
        "never_moved",
        [],
    )


@pytest.mark.slow
def test_a_sharp_intensity_in_many_factors_is_climbed(run):
    Path("rules.py").write_text(
        "import numpy\ndef peak(x): return numpy.exp(-((x - 0.5) ** 2).sum(axis=1) / 0.005)"
    )
    case(
        run,
        points=200,
        factors=10,
        gamma=1,
        intensity="rules.py:peak",
        burn_in=300,
        sweeps=10,
        chains=1,
    )
    assert compexp_dist.export("store.zarr", chain=0).std() == pytest.approx(0.05, rel=0.06)


@pytest.mark.parametrize("function", ["uses.py:left", "uses:left"])
def test_a_worker_drops_the_helper_module_of_an_earlier_job(run, function):
    Path("uses.py").write_text("import limits\ndef left(x): return x[:, 0] < limits.EDGE")
    for edge in (0.5, 0.125):
        Path("limits.py").write_text(f"EDGE = {edge}")
        case(run, f"{edge}.zarr", constraints=function, sweeps=10)
        assert edge / 2 < compexp_dist.export(f"{edge}.zarr")[:, 0].max() < edge
    with pytest.raises(InputError, match="has changed"):
        case(run, "0.5.zarr", constraints=function, sweeps=10)


@pytest.mark.slow
def test_a_tighter_precision_extends_the_chains_of_a_finished_store(run):
    keys = {"sweeps": 100_000, "checkpoint": 500}
    loose = case(run, precision={"half_width": 2e-3}, **keys)
    stored = snapshot("store.zarr")
    draws = {path: stored[path] for path in receipts() if "sample" in str(path)}
    tight = case(run, precision={"half_width": 1e-3}, **keys)
    assert tight == case(run, "fresh.zarr", precision={"half_width": 1e-3}, **keys)
    assert tight["precision"]["reached"]
    assert tight["draws"] > 2 * loose["draws"]
    assert draws.items() < snapshot("store.zarr").items()
    for other, cause in [
        ({"half_width": 2e-3}, "precision.half_width = 0.001, not 0.002"),
        ({"half_width": 5e-4, "confidence": 0.9}, "precision.confidence = 0.95, not 0.9"),
        ({"half_width": 5e-4, "criterion": "pairs"}, "precision.criterion"),
        (None, "it has precision ="),
    ]:
        with pytest.raises(InputError, match=cause):
            case(run, precision=other, **keys)


@pytest.mark.parametrize(
    ("points", "factors"),
    [(20, 2), *(pytest.param(*size, marks=pytest.mark.slow) for size in [(60, 10), (400, 2)])],
)
def test_a_hard_core_converges_with_all_else_at_its_default(run, points, factors):
    job = {"kind": "strauss", "points": points, "factors": factors, "gamma": 1e-6, "seed": 1}
    (found,) = run(job)["cases"]
    assert {trace["verdict"] for trace in found["criteria"].values()} == {"converged"}
    assert 0 < found["criteria"]["pairs"]["mean"] < 0.1
    assert pdist(compexp_dist.export("store.zarr")).min() > found["radius"]


def test_a_tempered_chain_does_not_depend_on_where_it_is_cut(run):
    keys = {"gamma": 1e-5, "radius": 0.27, "burn_in": 200}
    assert case(run, checkpoint=37, **keys) == case(run, "whole.zarr", checkpoint=None, **keys)


def test_the_intervals_of_short_chains_stay_within_what_is_possible(run):
    keys = {"gamma": 0.02, "sweeps": 40, "criteria": ["pairs", "energy", "mindist"]}
    cases = run(TWO_POINTS | keys | {"chains": 1, "vary": {"seed": list(range(12))}})["cases"]
    for name, most in [("pairs", 1), ("energy", -np.log(0.02)), ("mindist", 1)]:
        ends = np.array([c["criteria"][name]["ci"] for c in cases if c["criteria"][name]["ci"]])
        assert 0 <= ends.min() < ends.max() <= most
    assert any(c["criteria"]["pairs"]["mean"] > c["criteria"]["pairs"]["ci"][0] == 0 for c in cases)
