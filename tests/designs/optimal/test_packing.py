"""Packings of spheres, against their definitions and against every design of a small size."""

import itertools
import math

import numba
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from compexp_dist.designs.optimal.packing import hopping, lattices, periodic, relaxation, swaps


def latin(points, factors, random):
    return (random.random((points, factors)).argsort(axis=0) + 0.5) / points


def is_latin(design):
    centres = (np.arange(len(design)) + 0.5) / len(design)
    return np.allclose(np.sort(design, axis=0), centres[:, None])


def squared_cells(design):
    return round(pdist(design * len(design)).min() ** 2)


@numba.njit
def swapped(spheres, k, i, j, diameter):
    swaps._refresh(spheres)
    return swaps._energy_change(spheres, k, i, j, diameter), swaps._swap(spheres, k, i, j)


@numba.njit
def enthalpy(spheres, state, load, gradient):
    return relaxation.enthalpy(spheres, state, load, gradient)


def test_a_swap_changes_the_energy_and_the_distances_as_computing_them_anew_would():
    random = np.random.default_rng(0)
    spheres = swaps._spheres_of(latin(21, 3, random), 2)
    spheres.record[0], counted = 30, np.triu_indices(21, 1)[1] >= 2

    def squared():
        return pdist(spheres.columns[:, :21].T, "sqeuclidean")[counted]

    for _ in range(200):
        k, (i, j), before = random.integers(3), 2 + random.permutation(19)[:2], squared()
        change, closer = swapped(spheres, k, i, j, 90.0)
        energies = [(np.maximum(90 - q, 0) ** 2).sum() for q in (before, squared())]
        assert change == pytest.approx(energies[1] - energies[0], abs=0.1)
        assert closer == (squared() <= 30).sum() - (before <= 30).sum()
    kept = spheres.squared[:, :21]
    assert kept[np.triu_indices(21, 1)][counted] == pytest.approx(squared())
    assert np.array_equal(kept, kept.T)


@pytest.mark.parametrize(("points", "factors"), [(8, 2), (5, 3)])
def test_swaps_find_the_best_of_all_latin_designs(points, factors):
    orders = np.array(list(itertools.permutations(range(points))))
    first, second = np.triu_indices(points, 1)
    gaps = (orders[:, first] - orders[:, second]) ** 2
    squared = gaps[0] + (gaps if factors == 2 else gaps[:, None] + gaps)
    random = np.random.default_rng(0)
    found = list(swaps.annealed(latin(points, factors, random), 0, 50_000, random, False))
    assert all(map(is_latin, found))
    assert (np.diff(values := list(map(squared_cells, found))) >= 0).all()
    assert values[-1] == squared.min(axis=-1).max()


@pytest.mark.parametrize("factors", [2, 3, 5])
def test_every_periodic_design_is_latin_and_more_pools_are_no_worse(factors):
    for points in range(2 ** (factors + 1), 90, 7):
        found = [periodic.searched(points, factors, n, np.random.default_rng(1)) for n in (1, 12)]
        assert all(map(is_latin, found))
        assert squared_cells(found[0]) <= squared_cells(found[1])


def test_the_periodic_search_covers_every_plain_lattice():
    for points in range(10, 130, 3):
        modulus, terms = points + 1, np.arange(1, points + 1)
        steps = [step for step in range(1, modulus) if math.gcd(step, modulus) == 1]
        best = max(pdist(np.c_[terms, terms * step % modulus]).min() for step in steps)
        found = periodic.searched(points, 2, 30, np.random.default_rng(0))
        assert squared_cells(found) >= round(best**2)


# Squared distances in cells from Husslage et al. (2011). The first three extend a smaller design.
@pytest.mark.parametrize(
    ("points", "factors", "published"), [(89, 2, 97), (118, 2, 128), (195, 2, 212), (90, 3, 481)]
)
def test_the_periodic_search_reaches_published_values(points, factors, published):
    found = periodic.searched(points, factors, 1000, np.random.default_rng(0))
    assert squared_cells(found) >= published


@pytest.mark.parametrize("factors", [1, 2, 5])
def test_the_enthalpy_and_its_gradient_hold_while_the_list_of_pairs_is_reused(factors):
    random, points, fixed, load = np.random.default_rng(0), 19, 3, 0.2
    spheres = relaxation.spheres_of(design := random.random((points, factors)), fixed)
    state, gradient = np.zeros((2, spheres.vectors.shape[1]))
    state[: design.size + 1] = *design.ravel(), points ** (0.5 - 1 / factors)
    counted = np.triu_indices(points, 1)[1] >= fixed

    def expected(state):
        x, diameter = state[: design.size].reshape(design.shape), state[design.size] / points**0.5
        overlaps = np.maximum(diameter - pdist(x)[counted], 0)
        return overlaps @ overlaps + 2 * ((x - x.clip(0, 1)) ** 2).sum() - 2 * load * diameter

    moving = np.eye(len(state))[fixed * factors : design.size + 1]
    for _ in range(60):
        state += 0.02 * points ** (-1 / factors) * random.standard_normal(len(moving)) @ moving
        assert enthalpy(spheres, state, load, gradient) == pytest.approx(expected(state))
    slopes = [
        (expected(state + 1e-7 * step) - expected(state - 1e-7 * step)) / 2e-7 for step in moving
    ]
    assert gradient == pytest.approx(slopes @ moving, abs=1e-6)


@pytest.mark.parametrize(
    ("points", "factors", "optimum"),
    [(2, 4, 2), (6, 2, 13**0.5 / 6), (20, 2, (6 - 2**0.5) / 16), (14, 3, 0.5**0.5)],
)
def test_hopping_reaches_proven_optima_to_many_digits(points, factors, optimum):
    random = np.random.default_rng(0)
    found = hopping.hopped(random.random((points, factors)), 0, 10**7, random)
    assert max(pdist(design).min() for design in found) == pytest.approx(optimum, rel=1e-6)


def test_hopping_leaves_existing_points_where_they_are():
    random, corners = np.random.default_rng(0), np.array([[0, 0], [0, 0], [0, 1], [1, 0], [1, 1]])
    *_, design = hopping.hopped(np.vstack([corners, [0.1, 0.9]]), 5, 10**5, random)
    assert np.array_equal(design[:5], corners)
    assert cdist(design[5:], corners).min() == pytest.approx(0.5**0.5, rel=1e-6)


@pytest.mark.parametrize("factors", [2, 3, 6, 40])
def test_a_lattice_has_the_count_and_the_distance_that_it_promises(factors):
    random = np.random.default_rng(0)
    drawn = [one for _ in range(20) for one in lattices._draw_lattices(60, factors, random)]
    assert len(drawn) > 5
    for lattice in drawn:
        design = lattice.points()
        assert (design.min(), design.max()) == (0, 1)
        promise = lattices._promises(pdist(design).min(), len(design) / 60, factors)
        assert lattice.promise == pytest.approx(promise)
