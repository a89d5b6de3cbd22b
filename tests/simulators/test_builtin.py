import numpy as np
import pytest

from compexp_dist.simulators.builtin import BUILTINS


def value(name, point):
    return BUILTINS[name](list(np.array([point], float).T)).item()


def test_functions_have_their_known_values():
    assert value("branin", [(np.pi + 5) / 15, 2.275 / 15]) == pytest.approx(0.397887, abs=1e-6)
    assert value("friedman", [1, 0.5, 0, 1, 1, 0.3]) == pytest.approx(30)
    assert value("jourdan", [0.25, 0.5]) == pytest.approx(0, abs=1e-15)
    assert value("jourdan-printed", [0, 1]) == pytest.approx((1 + np.cos(1) + np.sin(1)) / 2)
    assert value("jin", [0.5] * 10) == pytest.approx(-186.577 - 10 * np.log(10))


@pytest.mark.parametrize("name", BUILTINS)
def test_a_grid_gives_the_values_of_its_points(name):
    evaluate = BUILTINS[name]
    random, factors = np.random.default_rng(0), evaluate.most_factors or evaluate.least_factors + 1
    columns = [random.random((300, 1) if k < factors // 2 else (1, 400)) for k in range(factors)]
    flat = [np.broadcast_to(column, (300, 400)).ravel() for column in columns]
    np.testing.assert_allclose(evaluate(columns).ravel(), evaluate(flat), rtol=1e-9, atol=1e-9)
