"""Patterns that hide what lies between the runs."""

import itertools

import numpy as np
import pytest
from scipy.stats import qmc

import compexp_dist as cx
from compexp_dist.criteria.regularity import Regularity
from compexp_dist.space import Space
from tests.spaces import MIXTURE, PARTS, TYPED


def grid(*levels):
    return np.array(list(itertools.product(*levels)), float)


def lattice(runs, generator):
    return (np.outer(np.arange(runs), generator) % runs + 0.5) / runs


def star(factors, steps, base=0.5):
    """A design that sweeps one factor at a time, with the others at `base`."""
    along = np.linspace(0, 1, steps)[:, None]
    return np.vstack([np.where(is_swept, along, base) for is_swept in np.eye(factors) > 0])


def in_cube(design):
    return Regularity(design, Space.cube(design.shape[1]))


RANDOM = np.random.default_rng(0)
REGULAR = {
    "lattice": (lattice(61, [1, 9, 21]), "planes"),
    "lattice in a corner": (0.1 + 0.37 * lattice(61, [1, 9, 21]), "planes"),
    "lattice of 7 factors": (lattice(101, [1, 12, 43, 11, 31, 69, 20]), "planes"),
    "shaken lattice": (lattice(61, [1, 9, 21]) + RANDOM.normal(0, 0.01, (61, 3)), "planes"),
    "grid": (grid(*[np.linspace(0, 1, 4)] * 3), "levels of x1, x2, x3"),
    "uneven grid": (grid([0, 0.13, 0.4, 0.52, 1], np.linspace(0, 1, 20)), "levels of x1"),
    "star": (star(3, 15), "one of x1, x2, x3 at a time"),
    "two stars": (np.vstack([star(3, 10, 0), star(3, 10, 1)]), "one of x1, x2, x3 at a time"),
}


@pytest.mark.parametrize("name", REGULAR)
def test_a_pattern_is_found_and_a_few_runs_settle_it(name):
    design, words = REGULAR[name]
    regularity = in_cube(design)
    assert words in regularity.summary["pattern"]
    assert regularity.summary["value"] > 0.9
    check_runs = regularity.check_runs(regularity.unchecked)
    assert 3 <= len(check_runs) <= 12
    assert in_cube(np.vstack([design, check_runs])).summary["pattern"] is None


def test_the_planes_of_a_lattice_are_those_of_its_shortest_dual_vector():
    runs = 61
    generator = np.array([1, 9, 21])
    vectors = grid(*[range(-8, 9)] * 3)
    lengths = np.linalg.norm(vectors[vectors @ generator % runs == 0], axis=1)
    widest = in_cube(lattice(runs, generator)).patterns[0]
    assert widest.strength == pytest.approx(1, abs=1e-5)
    assert widest.gap == pytest.approx(runs / (runs - 1) / lengths[lengths > 0].min(), rel=1e-4)


@pytest.mark.parametrize("factors", [2, 3, 4, 6, 10, 30])
@pytest.mark.parametrize("per_factor", [2, 6, 20])
def test_irregular_designs_have_no_pattern(factors, per_factor):
    runs = 6 + per_factor * factors
    for seed in range(4):
        designs = [qmc.LatinHypercube(factors, rng=seed).random(runs)]
        if per_factor > 2:  # Fewer Sobol points do at times lie on planes.
            designs.append(qmc.Sobol(factors, rng=seed).random(1024)[:runs].round(2))
        for design in designs:
            assert in_cube(design).summary["pattern"] is None


def test_correlated_skewed_or_far_values_are_no_pattern():
    random = np.random.default_rng(1)
    far = random.random((40, 3)) * [1, 1, 0.03]
    far[0, 2] = 1
    for _ in range(3):
        correlated = random.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 40)
        for table in (correlated, random.lognormal(size=(40, 3)), far):
            assert cx.score(table, criteria=["mindist"])["regularity"]["pattern"] is None


def test_each_gap_of_a_grid_gets_a_check_run():
    regularity = in_cube(grid(*[np.linspace(0, 1, 5)] * 2))
    for column in regularity.check_runs(regularity.unchecked).T:
        is_between = np.abs(4 * column % 1 - 0.5) < 0.25
        assert set((4 * column[is_between]).astype(int)) == {0, 1, 2, 3}


def test_a_fine_grid_hides_nothing_that_counts():
    assert in_cube(grid(*[np.linspace(0, 1, 12)] * 2)).summary["pattern"] is None


def test_what_the_factors_themselves_impose_is_no_pattern():
    designs = (
        cx.design(40, TYPED, seed=1, starts=1),
        cx.design(30, PARTS, mixture=MIXTURE, seed=1, starts=1),
        cx.design(28, {"blades": TYPED["blades"], "mesh": TYPED["mesh"]}, seed=1, starts=1),
    )
    for design in designs:
        assert cx.score(design, criteria=["mindist"])["regularity"]["pattern"] is None


def test_a_column_of_counts_is_no_grid_unless_all_are():
    blades = RANDOM.permutation(np.arange(40) % 5 + 3)
    table = {"load": RANDOM.random(40), "blades": blades}
    assert cx.score(table)["regularity"]["pattern"] is None
    as_range = cx.score(table, ranges={"blades": (3, 7)})
    assert "levels of blades" in as_range["regularity"]["pattern"]
    assert "levels" in cx.score(grid([-1, 0, 1], [-1, 0, 1], [-1, 0, 1]))["regularity"]["pattern"]


def test_score_prints_the_measure_and_the_pattern(compexp):
    np.savetxt("lattice.csv", REGULAR["lattice"][0], delimiter=",", header="a,b,c", comments="")
    text = " ".join(compexp("score", "lattice.csv").stdout.split())
    assert "regularity 1" in text
    assert "lie on parallel planes across" in text
