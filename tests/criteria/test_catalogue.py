"""Each criterion, against its obvious computation and against other packages."""

import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree, Voronoi
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.special import logsumexp
from scipy.stats import qmc

from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.criteria.imse import gaussian_integral
from tests import reference


def obvious(x, theta=5):
    """The criteria that have a direct formula, by name."""
    n, d = x.shape
    pairs = pdist(x)
    nearest = (squareform(pairs) + np.diag(np.full(n, np.inf))).min(axis=1)
    tree = minimum_spanning_tree(squareform(pairs)).data
    logs = -2 * sum(np.log(pdist(column[:, None])) for column in x.T)
    return {
        "mindist": pairs.min(),
        "coverage": nearest.std() / nearest.mean(),
        "mesh_ratio": nearest.max() / nearest.min(),
        "phi_p": np.exp(logsumexp(-50 * np.log(pairs)) / 50),
        "mst_mean": tree.mean(),
        "mst_sd": tree.std(ddof=1),
        "centered_l2": qmc.discrepancy(x, method="CD") ** 0.5,
        "wraparound_l2": qmc.discrepancy(x, method="WD") ** 0.5,
        "mixture_l2": qmc.discrepancy(x, method="MD") ** 0.5,
        "star_l2": qmc.discrepancy(x, method="L2-star"),
        "maxpro": np.exp((logsumexp(logs) - np.log(len(pairs))) / d),
        "entropy": np.linalg.slogdet(np.exp(-theta * squareform(pairs) ** 2))[1],
    }


def test_criteria_equal_those_of_dicedesign_and_maxpro():
    measured = measure(np.array([reference.DESIGN]), reference.CRITERIA)
    assert {name: value[0] for name, value in measured.items()} == pytest.approx(
        reference.CRITERIA, rel=1e-12
    )


@pytest.mark.parametrize(
    "shape", [(3, 1), (16, 2), (17, 5), (33, 3), (100, 10), (40, 300), (450, 6), (2100, 2)]
)
def test_each_design_of_a_batch_equals_the_obvious_computation(shape):
    points, factors = shape
    designs = np.random.default_rng(1).random((2, points, factors))
    theta = 20 * points ** (2 / factors)
    measured = measure(designs, obvious(designs[0, :3]), theta)
    for i, design in enumerate(designs):
        expected = obvious(design, theta)
        assert {name: measured[name][i] for name in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("shape", "theta"), [((1, 1), 5), ((6, 1), 30), ((15, 2), 3), ((20, 3), 0.5)]
)
def test_imse_is_the_integral_of_the_kriging_variance(shape, theta):
    x = np.random.default_rng(4).random(shape)
    nodes, weights = (
        np.array(list(itertools.product(part, repeat=shape[1])))
        for part in np.polynomial.legendre.leggauss(30)
    )
    r = np.column_stack(
        [np.exp(-theta * cdist((nodes + 1) / 2, x, "sqeuclidean")), np.ones(len(nodes))]
    )
    system = np.pad(np.exp(-theta * cdist(x, x, "sqeuclidean")), (0, 1), constant_values=1)
    system[-1, -1] = 0
    variance = 1 - (r * np.linalg.solve(system, r.T).T).sum(axis=1)
    assert measure(x[None], ["imse"], theta)["imse"] == pytest.approx(
        (weights / 2).prod(axis=1) @ variance, rel=1e-6
    )


def test_an_imse_that_rounding_would_spoil_is_undefined():
    x = np.linspace(0, 1, 9)[None, :, None]
    assert np.isfinite(measure(x, ["entropy"], 2)["entropy"])
    assert np.isnan(measure(x, ["imse"], 2)["imse"])


def test_coincident_points_leave_no_finite_value_where_there_is_none():
    measured = measure(np.array([[[0.1, 0.2], [0.1, 0.2], [0.7, 0.9]]]), CRITERIA)
    assert measured["mindist"] == 0
    undefined = {name for name, value in measured.items() if not np.isfinite(value)}
    assert undefined >= {"mesh_ratio", "phi_p", "maxpro", "entropy"}
    assert not undefined & {"mindist", "coverage", "mst_mean", "centered_l2"}


def test_one_point_has_discrepancies_and_no_distances():
    measured = measure(np.full((1, 1, 1), 0.5), CRITERIA)
    assert measured["centered_l2"] == pytest.approx(12**-0.5)
    assert np.isnan(measured["mindist"])


@pytest.mark.parametrize(("points", "factors"), [(2, 2), (60, 2), (700, 2), (40, 3), (12, 4)])
def test_minimax_equals_the_farthest_vertex_of_the_voronoi_cells(points, factors):
    x = np.random.default_rng(points).random((points, factors))
    mirrored = [np.where(axis, 2 * end - x, x) for axis in np.eye(factors) for end in (0, 1)]
    vertices = Voronoi(np.vstack([x, *mirrored])).vertices
    inside = vertices[(np.abs(vertices - 0.5) < 0.5 + 1e-9).all(axis=1)]
    assert measure(x[None], ["minimax"])["minimax"] == pytest.approx(
        [KDTree(x).query(inside)[0].max()]
    )


def test_minimax_of_the_centre_is_half_the_diagonal():
    for factors in (1, 10, 60):
        measured = measure(np.full((1, 1, factors), 0.5), ["minimax"])["minimax"]
        assert measured == pytest.approx([factors**0.5 / 2])


@pytest.mark.parametrize(("theta", "factors"), [(1.0, 12), (5.0, 6), (40.0, 3)])
def test_many_points_give_the_imse_of_the_closed_form(theta, factors):
    x = np.random.default_rng(0).random((400, factors))
    squared = np.square(x[:, None] - x).sum(axis=2)
    inverse = np.linalg.inv(np.exp(-theta * squared))
    m = gaussian_integral(x, theta).prod(axis=1)
    midpoints = (x[:, None] + x) / 2
    w = np.exp(-theta / 2 * squared) * gaussian_integral(midpoints, 2 * theta).prod(axis=2)
    u = inverse.sum(axis=1)
    expected = 1 - np.sum(inverse * w) + (1 - 2 * u @ m + u @ w @ u) / u.sum()
    assert measure(x[None], ["imse"], theta)["imse"] == pytest.approx([expected], rel=1e-8)
