import numpy as np
import pytest

from compexp_dist.compiled.cpu import TILINGS
from compexp_dist.criteria.correlation import squared_distances
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.eise import direct
from compexp_dist.surrogates.lattice import Lattice
from compexp_dist.surrogates.solver import solve
from compexp_dist.surrogates.trend import Trend
from tests.surrogates.kriging import obvious


@pytest.mark.parametrize(("side", "factors"), [(2, 1), (5000, 1), (37, 2), (7, 3), (2, 11), (3, 6)])
@pytest.mark.parametrize("tile_points", [7, 100, 1 << 20])
def test_tiles_hold_each_point_of_the_grid_once(side, factors, tile_points):
    lattice, points = Lattice(side, factors, tile_points), []
    for tile in map(lattice.tile, range(lattice.tiles)):
        spread = np.broadcast_arrays(*tile.columns)
        assert spread[0].size <= tile_points
        points += np.stack(spread, axis=-1).reshape(-1, factors).tolist()
    assert np.allclose(sorted(points), obvious.grid(side, factors), rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("factors", "trend"),
    [
        (1, ("trigonometric",)),
        (2, ("constant",)),
        (3, ("linear",)),
        (4, ("quadratic",)),
        (4, ("trigonometric", [[1, 0, 0, 0], [0, 1, 2, 0], [1, 0, -1, 3], [0, 0, 0, 2]])),
    ],
)
@pytest.mark.parametrize("tile_points", [50, 1 << 20])
def test_the_sum_over_tiles_equals_the_textbook_predictor(factors, trend, tile_points):
    side = 7 if tile_points < 100 else round(20_000 ** (1 / factors)) + 1
    x, theta = np.random.default_rng(2).random((8 * factors, factors)), 200 / factors**2
    basis, lattice = Trend.named(trend[0], factors, *trend[1:]), Lattice(side, factors, tile_points)
    solution = solve(np.exp(-theta * squared_distances(x, x)), basis.matrix(x), obvious.jourdan(x))
    total = sum(
        direct.squared_errors(
            tile, BUILTINS["jourdan"](tile.columns), x, basis, [(theta, solution)]
        )[0]
        for tile in map(lattice.tile, range(lattice.tiles))
    )
    assert total / lattice.points == pytest.approx(
        obvious.eise(x, obvious.jourdan, side, theta, *trend), rel=1e-8
    )


@pytest.mark.parametrize("tiling", TILINGS.values(), ids=TILINGS)
@pytest.mark.parametrize("levels", [5, 1000], ids=["array", "scattered"])
@pytest.mark.parametrize(
    ("side", "factors", "theta"), [(27, 3, 9), (13, 4, 5), (12, 4, 5), (131, 2, 400)]
)
def test_every_tiling_gives_the_textbook_error(tiling, levels, side, factors, theta):
    x = np.unique(np.random.default_rng(3).integers(levels, size=(60, factors)) / levels, axis=0)
    basis, tile = Trend.named("quadratic", factors), Lattice(side, factors, 1 << 20).tile(0)
    solution = solve(np.exp(-theta * squared_distances(x, x)), basis.matrix(x), obvious.jourdan(x))
    truth = BUILTINS["jourdan"](tile.columns)
    (total,) = direct.squared_errors(tile, truth, x, basis, [(theta, solution)], tiling)
    expected = obvious.eise(x, obvious.jourdan, side, theta, "quadratic")
    assert total / side**factors == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("name", "side", "factors"), [("jourdan", 41, 3), ("friedman", 9, 5)])
def test_a_function_on_a_large_tile_equals_that_at_its_points(name, side, factors):
    columns = Lattice(side, factors, 1 << 20).tile(0).columns
    one_by_one = BUILTINS[name]([column.ravel() for column in np.broadcast_arrays(*columns)])
    assert np.allclose(BUILTINS[name](columns).ravel(), one_by_one, rtol=0, atol=1e-13)
