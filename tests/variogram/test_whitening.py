import numpy as np
import pytest

from compexp_dist.variogram.layout import Layout
from compexp_dist.variogram.whitening import Whitening


@pytest.mark.parametrize("shape", [(1, 14), (13, 1), (6, 8), (7, 8), (6, 9), (7, 9)])
@pytest.mark.parametrize("share", [0, 0.1, 0.5])
@pytest.mark.parametrize("rho", [0.3, 1 - 1e-6])
def test_the_mirrored_blocks_give_what_the_whole_matrix_gives(shape, share, rho):
    random = np.random.default_rng(0)
    layout = Layout(random.random(shape) >= share, (), (1.0, 2.5), has_trend=True)
    yields, places = random.random(layout.plots), np.argwhere(layout.present) * layout.spacing
    matrix = rho ** np.linalg.norm(places[:, None] - places, axis=2)
    white = np.linalg.solve(np.linalg.cholesky(matrix), np.column_stack([layout.basis, yields]))
    (misfit,) = np.linalg.lstsq(white[:, :-1], white[:, -1])[1]
    rows, columns = np.indices(shape)
    found = Whitening(layout, yields).terms(rho ** np.hypot(rows, 2.5 * columns))
    assert found == pytest.approx((np.linalg.slogdet(matrix)[1], misfit), rel=1e-8)
