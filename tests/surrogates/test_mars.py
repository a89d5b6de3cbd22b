import numpy as np
import pytest

from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.mars import knots, model
from compexp_dist.surrogates.mars.model import Mars


def squares(columns, y):
    return np.square(y - columns.T @ np.linalg.lstsq(columns.T, y)[0]).sum()


@pytest.mark.parametrize(("function", "earth"), [("jin", 75_200), ("friedman", 0.559)])
def test_its_median_error_is_within_a_tenth_of_earths(function, earth):
    """The figures are those of R's earth, of degree 2, over 400 designs."""
    random = np.random.default_rng(0)
    test, f = random.random((2000, 10)), lambda x: BUILTINS[function](list(x.T))
    errors = [Mars.fitted(x, f(x)).mean(test) - f(test) for x in random.random((200, 100, 10))]
    assert np.median(np.sqrt(np.mean(np.square(errors), axis=1))) < 1.1 * earth


def test_each_gain_is_what_least_squares_gives_for_its_knot():
    random = np.random.default_rng(1)
    columns, y = random.random((3, 120)), random.standard_normal(120)
    values = np.array([np.ones(120), np.maximum(columns[0] - 0.3, 0), columns[1]])
    orthonormal = np.linalg.qr(values.T)[0]
    residuals, (gains, found) = y - orthonormal @ (y @ orthonormal), np.zeros((2, 3, 3))
    falling, usable = np.argsort(-columns), np.ones((3, 3), np.bool_)
    knots.search(columns, falling, values, usable, np.c_[orthonormal, y], residuals, gains, found)
    assert np.isfinite(found).all()
    for (m, k), knot in np.ndenumerate(found):
        hinges = values[m] * np.maximum([columns[k] - knot, knot - columns[k]], 0)
        assert gains[m, k] == pytest.approx(squares(values, y) - squares(np.r_[values, hinges], y))


def test_pruning_equals_refitting_without_each_term():
    random = np.random.default_rng(2)
    values = np.r_[np.ones((1, 40)), random.random((9, 40))]
    y, kept, sets = values[[2, 5, 6]].sum(axis=0) + random.normal(0, 0.1, 40), list(range(10)), []
    while len(kept) > 1:
        sets.append((squares(values[kept], y) / (40 - 2.5 * len(kept) + 1.5) ** 2, kept))
        fewer = [[i for i in kept if i != out] for out in kept[1:]]
        kept = min(fewer, key=lambda some: squares(values[some], y))
    assert model._backward_pass(values, y) == min(sets)[1]


@pytest.mark.parametrize("points", [2, 5, 40])
def test_a_constant_or_a_line_is_fitted_exactly_even_on_tied_points(points):
    x = (np.indices((points, 3)).prod(axis=0) + np.arange(points)[:, None]) % 4 / 3
    assert Mars.fitted(x, np.full(points, 1e9)).mean(x) == pytest.approx(1e9)
    if points > 2:
        assert Mars.fitted(x, 3 * x[:, 0]).mean(x) == pytest.approx(3 * x[:, 0])
