"""D- and I-optimal designs, against known optima and plain formulas."""

import itertools
from collections import Counter

import numpy as np
import pytest

import compexp_dist as cx

SQUARE = {"a": (-1, 1), "b": (-1, 1)}


def optimal(points, factors, model, criterion="d_optimal", **keys):
    keys = {"seed": 1, "starts": 4} | keys
    return cx.optimal_design(points, factors, criterion=criterion, model=model, **keys)


def quadratic(a, b):
    return np.column_stack([a**0, a, b, a * b, a**2, b**2])


def test_a_linear_model_gets_a_hadamard_matrix():
    signs = 2 * np.asarray(optimal(12, 11, "linear")) - 1
    assert np.array_equal(signs.T @ signs, 12 * np.eye(11))


def test_polynomials_in_one_factor_get_their_known_points():
    cubic = optimal(4, {"x": (-1, 1)}, ["x", "x^2", "x^3"])
    assert sorted(cubic["x"]) == pytest.approx([-1, -(0.2**0.5), 0.2**0.5, 1], abs=0.01)
    assert Counter(optimal(12, 1, "quadratic")["x1"]) == {0: 4, 0.5: 4, 1: 4}
    assert Counter(optimal(12, 1, "quadratic", "i_optimal")["x1"]) == {0: 3, 0.5: 6, 1: 3}


@pytest.mark.parametrize("criterion", ["d_optimal", "i_optimal"])
def test_new_runs_are_the_best_of_all_that_could_be_added(criterion):
    existing = [[-1, -1], [1, 1], [1, -1], [0, 0], [0, 0]]
    factors = {name: {"values": [-1, 0, 1]} for name in "ab"}
    grid = list(itertools.product((-1, 0, 1), repeat=2))
    moments = quadratic(*np.array(grid).T).T @ quadratic(*np.array(grid).T) / 9

    def value(new):
        matrix = quadratic(*np.array([*existing, *new]).T)
        information = matrix.T @ matrix
        if np.linalg.det(information) < 0.5:
            return np.nan
        if criterion == "d_optimal":
            return np.linalg.det(information / len(matrix)) ** (1 / 6)
        return np.trace(np.linalg.solve(information, moments))

    values = list(map(value, itertools.combinations_with_replacement(grid, 3)))
    design = optimal(3, factors, "quadratic", criterion, existing=existing)
    best = np.nanmax(values) if criterion == "d_optimal" else np.nanmin(values)
    assert value(design.tolist()) == pytest.approx(best) == design.result["best"]
    assert design.result["model"][criterion] == pytest.approx(best)


def test_a_mixture_gets_scheffes_lattice():
    parts = dict.fromkeys("abc", (0, 1))
    design = optimal(6, parts, "quadratic", mixture={"factors": list(parts)})
    lattice = [run for run in itertools.product((0, 0.5, 1), repeat=3) if sum(run) == 1]
    assert np.array(sorted(design.round(9).tolist())) == pytest.approx(np.array(lattice))


def test_a_constraint_puts_the_runs_at_its_corners():
    constraints = [{"coefficients": [1, 1], "max": 0.37}, {"coefficients": [1, 0], "max": 0.9}]
    design = optimal(3, {"a": (0, 1), "b": (0, 2)}, "linear", constraints=constraints)
    assert np.array(sorted(design.tolist())) == pytest.approx(
        np.array([[0, 0], [0, 0.37], [0.37, 0]])
    )


def in_disc(x):
    return (x**2).sum(axis=1) <= 1


@pytest.mark.slow
def test_a_function_keeps_the_runs_on_its_border():
    design = optimal(6, SQUARE, "linear", constraints=[in_disc])
    assert np.hypot(*design.T) == pytest.approx(1, abs=1e-3)
    assert design.result["best"] == pytest.approx(0.25 ** (1 / 3), rel=0.005)
    # Over the disc, the mean of x^2 is 1/4.
    optimal(6, SQUARE, "linear", "i_optimal", constraints=[in_disc], store="disc.zarr")
    (case,) = cx.aggregate("disc.zarr")["cases"]
    assert case["model"]["i_optimal"] == pytest.approx(1 / 6 + 2 * 0.25 / 3, rel=0.02)


def test_categories_are_balanced_and_a_store_gives_the_same_runs(run):
    factors = {"alloy": ["a", "b", "c"], "coat": ["no", "yes"], "n": (2, 8, "int")}
    design = optimal(12, factors, "interactions")
    assert sorted(design.tolist()) == list(
        map(list, itertools.product("abc", ("no", "yes"), (2, 8)))
    )
    keys = {"criterion": "d_optimal", "model": "interactions", "seed": 1, "starts": 4}
    (case,) = run({"kind": "optimize", "points": 12, "factors": factors} | keys)["cases"]
    assert case["best"] == pytest.approx(1)
    assert cx.export("store.zarr").tolist() == design.tolist()


@pytest.mark.parametrize(
    ("points", "keys", "words"),
    [
        (5, {"model": "quadratic"}, "6 coefficients, so it needs at least 6 runs"),
        (1, {"model": "linear", "existing": [[0, 0], [0, 0]]}, "at least 2 runs"),
        (9, {"model": None}, "needs a model"),
        (9, {"model": "linear", "criterion": "maxpro"}, "model needs criterion"),
        (9, {"model": "quadratc"}, "did you mean quadratic"),
        (9, {"model": "linear", "latin": True}, "free design"),
    ],
)
def test_what_cannot_be_made_is_refused(points, keys, words):
    with pytest.raises(cx.InputError, match=words):
        optimal(points, SQUARE, **keys)
