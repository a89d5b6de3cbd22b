"""Every incremental update and gradient, against the criterion computed anew."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from compexp_dist.criteria.catalogue import measure
from compexp_dist.designs.optimal import annealing, pairs, polish
from compexp_dist.designs.optimal.covering import Covering, Probes
from compexp_dist.designs.optimal.information import Information
from compexp_dist.designs.optimal.problem import Problem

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
def test_the_annealers_state_stays_that_of_its_design(kind, swaps):
    state = pairs.pairs_of(kind, DESIGN, 2)
    energy = pairs.refresh(state, 2)
    annealing._anneal(state, np.arange(4, dtype=np.uint64), 500, swaps, 0.2, energy / 30)
    moved = state.columns[:, :11].T
    pairs.refresh(fresh := pairs.pairs_of(kind, moved, 2), 2)
    assert np.array_equal(moved[:2], DESIGN[:2])
    assert (moved != DESIGN).mean() > 0.4
    assert state.state == pytest.approx(fresh.state, rel=1e-9)
    assert state.own == pytest.approx(fresh.own)


@pytest.mark.parametrize("name", [*pairs.DISCREPANCIES, "maxpro", "mindist", "entropy", "imse"])
def test_the_polish_follows_the_criterions_own_gradient(name):
    problem = Problem(name, 11, DESIGN[:0], False, 7.0)
    steps = 1e-6 * np.eye(DESIGN.size).reshape(-1, *DESIGN.shape)
    expected = [(cost(name, DESIGN + step) - cost(name, DESIGN - step)) / 2e-6 for step in steps]
    found = polish._smooth(problem, DESIGN, 0, Probes(problem))(DESIGN)[1]
    assert found.ravel() == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("moved", [1, 2])
@pytest.mark.parametrize("name", ["minimax", "entropy", "imse"])
def test_a_batch_of_moves_is_judged_as_each_would_be_alone(name, moved):
    random, design = np.random.default_rng(1), DESIGN.copy()
    scorer = (
        Covering(design, PROBES) if name == "minimax" else Information(design, 7.0, name == "imse")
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
