import itertools
from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy.spatial.distance import cdist, pdist

import compexp_dist
from benchmarks import records
from compexp_dist import InputError
from compexp_dist.criteria.catalogue import CRITERIA, measure, merit
from compexp_dist.criteria.distances import mindist
from compexp_dist.designs.optimal import objective
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import OPTIMISED
from tests.samples import small

STAGES = ("constructions", "starts")


@pytest.fixture
def best(run):
    """The value and the design of a job."""

    def best(**keys):
        job = {"kind": "optimize", "seed": 1, "starts": 4, "iterations": 40_000} | keys
        return run(job, overwrite=True)["cases"][0]["best"], compexp_dist.export("store.zarr")

    return best


@pytest.mark.slow
@pytest.mark.parametrize("criterion", OPTIMISED)
def test_a_small_latin_design_is_the_best_of_all_and_a_free_one_is_no_worse(best, criterion):
    centres = (np.arange(5) + 0.5) / 5
    every = np.array([np.c_[centres, order] for order in itertools.permutations(centres)])
    values = measure(every, [criterion])[criterion]
    value, design = best(points=5, factors=2, criterion=criterion)
    assert value == pytest.approx(values[merit(criterion, values).argmax()])
    assert np.sort(design, axis=0) == pytest.approx(np.c_[centres, centres])
    freer, design = best(points=5, factors=2, criterion=criterion, latin=False)
    assert freer == pytest.approx(compexp_dist.score(design)["criteria"][criterion])
    assert np.diff(merit(criterion, np.array([value, freer]))) > -1e-7


@pytest.mark.parametrize(
    ("criterion", "points", "factors", "optimum"),
    [
        ("mindist", 5, 2, 0.5**0.5),
        ("mindist", 7, 1, 1 / 6),
        ("mindist", 8, 3, 1),
        ("minimax", 4, 2, 0.125**0.5),
        ("minimax", 1, 3, 0.75**0.5),
        ("centered_l2", 6, 1, 1 / (6 * 12**0.5)),
    ],
)
def test_free_designs_reach_the_known_optima(best, criterion, points, factors, optimum):
    value, _ = best(points=points, factors=factors, criterion=criterion, latin=False)
    assert value == pytest.approx(optimum, rel=5e-3 if criterion == "minimax" else 1e-4)


@pytest.mark.parametrize("latin", [True, False])
def test_one_point_or_one_factor_works_for_every_criterion(run, latin):
    sizes = [{"points": 1, "factors": 2}, {"points": 3, "factors": 1}, {"points": 2, "factors": 2}]
    job = small("optimize", latin=latin, starts=1, case=sizes, vary={"criterion": list(OPTIMISED)})
    for number, case in enumerate(run(job)["cases"]):
        is_pairless = case["points"] == 1 and CRITERIA[case["criterion"]].least_points > 1
        assert (case["best"] is None) == is_pairless == bool(case["undefined"])
        assert len(compexp_dist.export("store.zarr", case=number)) == case["points"]


def test_new_points_keep_away_from_existing_ones_whose_own_pairs_do_not_count(best):
    np.savetxt(
        "old.csv", old := np.array([[0, 0], [0, 0.01], [0, 1], [1, 0], [1, 1]]), delimiter=","
    )
    value, design = best(points=1, factors=2, latin=False, existing="old.csv")
    assert value == pytest.approx(cdist(design, old).min()) == pytest.approx(0.705, abs=0.003)
    value, design = best(points=7, factors=2, criterion="maxpro", existing="old.csv")
    gaps = np.vstack([np.c_[pdist(design[:, :1]), pdist(design[:, 1:])], *(design[:, None] - old)])
    assert value == pytest.approx(np.mean(gaps.prod(axis=1) ** -2) ** 0.5)
    cells = np.floor(12 * design)
    assert [len(set(column) - {0, 11}) for column in cells.T] == [7, 7]


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["mindist", "minimax", "maxpro", "entropy", "mst_mean"])
def test_constraints_hold_in_the_users_units(best, criterion):
    factors, below = {"a": [0, 10], "b": [0, 2]}, {"coefficients": [1, 5], "max": 10}
    value, design = best(
        points=3, factors=factors, criterion=criterion, constraints=below, latin=False
    )
    assert (design @ [1, 5] <= 10 + 1e-12).all()
    if criterion == "mindist":
        assert value == pytest.approx(1, abs=1e-4)
    if criterion == "minimax":
        places = np.array([(i, j) for i in range(201) for j in range(201 - i)]) / 200
        assert value == pytest.approx(cdist(places, design / [10, 2]).min(axis=1).max(), rel=0.01)


def test_a_function_may_be_the_constraint(run):
    Path("disc.py").write_text("def inside(x): return ((x - 0.5) ** 2).sum(axis=1) <= 0.25")
    job = small("optimize", points=7, constraints="disc.py:inside", iterations=50_000, starts=2)
    cases = run(job | {"vary": {"criterion": ["mindist", "imse"]}})["cases"]
    assert cases[0]["best"] == pytest.approx(0.5, rel=0.02)  # A hexagon and its centre.
    for case in (0, 1):
        assert (np.hypot(*(compexp_dist.export("store.zarr", case=case) - 0.5).T) <= 0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["strauss", "oa"])
def test_a_start_from_a_store_is_improved_and_never_lost(run, best, kind):
    run(small(kind), "first.zarr")
    points, factors = (start := compexp_dist.export("first.zarr")).shape
    keys = {"points": points, "factors": factors, "start": "first.zarr", "iterations": 1}
    assert best(**keys, latin=False)[0] > pdist(start).min()
    design = best(**keys)[1]
    assert np.sort(design[:, 0]) == pytest.approx((np.arange(points) + 0.5) / points)
    with pytest.raises(InputError, match=f"start: its design has {points} runs, and points = 3"):
        best(**keys | {"points": 3})


@pytest.mark.parametrize("keys", [{}, {"points": 17, "factors": 2, "criterion": "mindist"}])
def test_more_starts_extend_a_store(run, keys):
    job = small("optimize", **keys)
    run(job | {"starts": 2})
    assert run(job)["cases"] == run(job, "other.zarr")["cases"]


@pytest.mark.parametrize("latin", [True, False])
def test_a_start_never_ends_below_its_construction_which_is_stored(run, latin):
    run(small("optimize", points=45, factors=2, criterion="mindist", latin=latin, starts=3))
    built, ended = (zarr.open_array(f"store.zarr/case0/{s}/design")[:] for s in STAGES)
    assert len(built) == 3
    assert (mindist(ended) >= mindist(built)).all()
    assert mindist(built).min() > 0.12  # The best of a thousand random designs has about 0.06.


def test_a_larger_budget_extends_a_store_and_gives_a_better_design(run):
    job = {"kind": "optimize", "seed": 1, "points": 70, "factors": 3, "iterations": 10_000}
    (little,), (more,) = (run(job | {"budget": budget})["cases"] for budget in (0.001, 0.4))
    assert 1 == little["starts"] < more["starts"]
    assert little["best"] < more["best"]
    assert run(job | {"budget": 0.4, "constructions": True})["cases"] == [more]
    with pytest.raises(InputError, match="has gone further: it has starts = "):
        run(job | {"budget": 0.1})
    with pytest.raises(InputError, match="made without constructions = false"):
        run(job | {"budget": 0.4, "constructions": False})
    assert compexp_dist.plan(job | {"budget": 60})["cpu_seconds"] == pytest.approx(60, rel=0.1)


def test_seeds_mirror_and_reorder_a_construction_which_may_be_turned_off(run):
    keys = {"starts": 1, "iterations": 100_000}
    designs = [compexp_dist.optimal_design(25, 2, seed=seed, **keys).unit for seed in range(6)]
    assert mindist(np.array(designs)) == pytest.approx(26**0.5 / 25)  # Husslage et al. (2011).
    assert len({np.unique(design.round(9), axis=0).tobytes() for design in designs}) > 1
    assert not any((np.diff(design, axis=0) > 0).all(axis=0).any() for design in designs)
    run(small("optimize", points=25, criterion="mindist", constructions=False))
    assert sorted(zarr.open_group("store.zarr/case0").group_keys()) == ["starts"]


@pytest.mark.parametrize(
    ("size", "keys", "is_regular"),
    [((120, 3), {}, True), ((120, 3), {"constructions": False}, False), ((40, 4), {}, False)],
)
def test_the_result_says_when_the_design_is_regular(size, keys, is_regular):
    design = compexp_dist.optimal_design(*size, seed=1, starts=1, iterations=100_000, **keys)
    waves = np.array(list(itertools.product(range(-6, 7), repeat=size[1])))
    amplitudes = np.abs(np.exp(2j * np.pi * design.unit @ waves[waves.any(axis=1)].T).mean(axis=0))
    assert (amplitudes.max() > 0.8) == is_regular  # Runs on parallel planes are in phase.
    assert ("regular rows" in design.summary["origin"]) == is_regular


@pytest.mark.parametrize("latin", [True, False])
@pytest.mark.parametrize("criterion", ["coverage", "mesh_ratio", "mst_mean"])
def test_the_spacing_is_better_than_a_maximin_designs_and_no_runs_are_twins(best, criterion, latin):
    keys = {"points": 23, "factors": 4, "latin": latin, "starts": 2}
    spread, maximin = best(**keys)
    value, design = best(**keys, criterion=criterion)
    values = measure(np.array([maximin, design]), [criterion])[criterion]
    assert value == pytest.approx(values[1])
    assert np.diff(merit(criterion, values)) > 0
    assert pdist(design).min() >= 0.7 * spread or criterion == "mst_mean"


@pytest.mark.parametrize("criterion", ["coverage", "mesh_ratio"])
def test_of_perfectly_even_designs_the_widest_wins_and_old_twins_do_not_count(run, criterion):
    job = {"kind": "optimize", "seed": 1, "factors": 2, "criterion": criterion, "latin": False}
    job |= {"starts": 3, "iterations": 20_000}
    assert run(job | {"points": 4})["cases"][0]["at_best"] == 3
    assert pdist(compexp_dist.export("store.zarr")).min() == pytest.approx(1, rel=1e-5)
    twins = [[0.5, 0.5], [0.51, 0.5]]
    (case,) = run(job | {"points": 10, "existing": {"data": twins}}, "more.zarr")["cases"]
    design = compexp_dist.export("more.zarr")
    lengths = np.sort(cdist(design, np.vstack([design, twins])))[:, 1]
    expected = {
        "coverage": lengths.std() / lengths.mean(),
        "mesh_ratio": lengths.max() / lengths.min(),
    }
    assert case["best"] == pytest.approx(expected[criterion], abs=1e-9)
    assert lengths.min() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["coverage", "mst_mean"])
def test_the_spacing_takes_categories_constraints_and_existing_runs(criterion):
    factors = {"a": (0, 1), "b": (0, 1), "c": ["x", "y", "z"]}
    keys = {"seed": 1, "starts": 1, "constraints": {"coefficients": [1, 1, 0], "max": 1.2}}
    old = compexp_dist.optimal_design(6, factors, iterations=2000, **keys)
    keys |= {"existing": old, "iterations": 20_000}
    found = [
        compexp_dist.optimal_design(12, factors, criterion=name, **keys)
        for name in ("maxpro", criterion)
    ]
    problem = Problem(criterion, 12, old.unit, False, 5.0, old._space)
    values = np.array([objective.value(problem, problem.with_existing(one.unit)) for one in found])
    assert np.diff(merit(criterion, values)) > 0
    assert (found[1]["a"] + found[1]["b"] <= 1.2).all()
    assert np.unique(found[1]["c"], return_counts=True)[1].tolist() == [4, 4, 4]


@pytest.mark.slow
@pytest.mark.parametrize("size", [(100, 2), (100, 3), (20, 7), (10, 10)])
def test_a_default_latin_design_equals_the_published_value(size):
    assert records.share_of(size, records.LATIN[size] ** 0.5 / size[0]).share > 1 - 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("size", [(200, 2), (30, 3), (100, 3)])
def test_a_default_free_design_is_within_a_hundredth_of_the_published_value(size):
    assert records.share_of(size, records.FREE[size], latin=False).share > 0.99


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"budget": 5, "starts": 2}, "give only one of the two"),
        ({"criterion": "mst_sd"}, "is not one that can be optimised"),
        ({"latin": True, "constraints": {"coefficients": [1, 1], "max": 1}}, "need latin = false"),
        ({"constraints": {"coefficients": [1, 1], "max": -1}}, "there is no room"),
    ],
)
def test_what_cannot_be_optimised_is_refused(run, keys, message):
    with pytest.raises(InputError, match=message):
        run(small("optimize", **keys))
