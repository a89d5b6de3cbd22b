"""Every incremental update and gradient, against the criterion computed anew."""

import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist, pdist

from compexp_dist.criteria.catalogue import measure
from compexp_dist.designs.optimal import annealing, balance, moves, pairs, polish, spacing, strata
from compexp_dist.designs.optimal.covering import CoveringCost, Probes
from compexp_dist.designs.optimal.information import InformationCost
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.space import Space
from tests.spaces import TYPED, space

DESIGN, PROBES = np.split(np.random.default_rng(0).random((311, 3)), [11])


def cost(name, x):
    """What the optimiser minimises for a criterion, but for a constant."""
    if name == "minimax":
        return np.log(np.sum(cdist(x, PROBES).min(axis=0) ** 32))
    if name == "mindist":
        return np.log(np.sum(pdist(x) ** -32.0)) / 32
    value = measure(x[None], [name], 7.0)[name][0]
    powers = {"imse": 1, "maxpro": x.shape[1]}
    return -value if name == "entropy" else powers.get(name, 2) * np.log(value)


@pytest.mark.parametrize("swaps", [0.0, 1.0])
@pytest.mark.parametrize("kind", sorted(set(pairs.KINDS.values())))
@pytest.mark.parametrize("is_typed", [False, True])
def test_the_annealers_state_stays_that_of_its_design(kind, swaps, is_typed):
    factors = space(TYPED) if is_typed else Space.cube(3)
    random = np.random.default_rng(0)
    design = factors.placed(random.random((11, len(factors))))
    problem = Problem("mindist", 9, design[:2], False, 5.0, factors)
    state, tables = pairs.pairs_of(kind, design, 2, factors), balance.tables_of(problem, design)
    energy, move_set = pairs.refresh(state, 2), annealing._move_set(problem, swaps)
    moves.random_moves(
        state, None, tables, move_set, np.arange(4, dtype=np.uint64), 500, 0.2, energy / 3
    )
    moved = state.columns[:, :11].T
    pairs.refresh(fresh := pairs.pairs_of(kind, moved, 2, factors), 2)
    assert np.array_equal(moved[:2], design[:2])
    assert (moved != design).mean() > 0.3
    assert state.state == pytest.approx(fresh.state, rel=1e-9)
    assert state.point_energy == pytest.approx(fresh.point_energy)
    assert tables.counts.tolist() == balance.tables_of(problem, moved).counts.tolist()


@pytest.mark.parametrize("swaps", [0.0, 1.0])
@pytest.mark.parametrize("name", spacing.KINDS)
def test_the_energy_of_the_spacing_follows_the_moves(name, swaps):
    problem = Problem(name, 9, DESIGN[:2], False, 5.0, Space.cube(3))
    state = pairs.pairs_of(pairs.DISTANCE, DESIGN, 2, problem.space)
    energies = spacing.spacing_of(name, state)
    pairs.refresh(state, 0)
    spacing.refresh(energies, state, 2)
    tables, move_set = balance.tables_of(problem, DESIGN), annealing._move_set(problem, swaps)
    moves.random_moves(
        state, energies, tables, move_set, np.arange(4, dtype=np.uint64), 500, 0.2, 1.0
    )
    moved = state.columns[:, :11].T
    assert (moved != DESIGN).mean() > 0.3
    lengths = cdist(moved, moved) / energies.parameters[pairs.REFERENCE]
    u = np.sort(lengths)[2:, 1]
    expected = {
        "coverage": ((u - 1) ** 2).sum(),
        "mesh_ratio": (u**4 + u**-4 - 2).sum(),
        "mst_mean": -minimum_spanning_tree(lengths).sum(),
    }
    assert energies.energy[0] == pytest.approx(expected[name])


@pytest.mark.parametrize("name", [*pairs.DISCREPANCIES, "maxpro"])
def test_the_annealers_energy_is_the_criterion_for_every_type_of_factor(name):
    factors = space(TYPED)
    problem = Problem(name, 12, np.empty((0, len(factors))), True, 5.0, factors)
    design = strata.first_design(problem, np.random.default_rng(0), None, 100)
    energy = pairs.refresh(pairs.pairs_of(pairs.KINDS[name], design, 0, factors), 0)
    value, d = measure(design[None], [name], space=factors)[name][0], len(factors)
    expected = 66 * (pairs.GAP_SCALE * value) ** d if name == "maxpro" else 72 * value**2
    assert energy == pytest.approx(expected)


@pytest.mark.parametrize("name", [*pairs.DISCREPANCIES, "maxpro", "mindist", "entropy", "imse"])
def test_the_polish_follows_the_criterions_own_gradient(name):
    problem = Problem(name, 11, DESIGN[:0], False, 7.0, Space.cube(3))
    steps = 1e-6 * np.eye(DESIGN.size).reshape(-1, *DESIGN.shape)
    expected = [(cost(name, DESIGN + step) - cost(name, DESIGN - step)) / 2e-6 for step in steps]
    found = polish._smooth_cost(problem, DESIGN, 0, Probes(problem))(DESIGN)[1]
    assert found.ravel() == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("moved", [1, 2])
@pytest.mark.parametrize("name", ["minimax", "entropy", "imse"])
def test_a_batch_of_moves_is_judged_as_each_would_be_alone(name, moved):
    random, design = np.random.default_rng(1), DESIGN.copy()
    scorer = (
        CoveringCost(design, PROBES)
        if name == "minimax"
        else InformationCost(design, 7.0, name == "imse")
    )
    for _ in range(4):
        points, factors = (
            np.array([random.permutation(11)[:moved] for _ in range(6)]),
            np.arange(6) % 3,
        )
        values = design[points[:, ::-1], factors[:, None]] if moved == 2 else random.random((6, 1))
        after = np.tile(design, (6, 1, 1))
        after[np.arange(6)[:, None], points, factors[:, None]] = values
        expected = [cost(name, x) - cost(name, design) for x in after]
        tolerance = 1e-4 if name == "minimax" else 1e-9
        assert scorer.changes(points, factors, values) == pytest.approx(expected, abs=tolerance)
        scorer.move(points[0], factors[0], values[0])
        design = after[0]
