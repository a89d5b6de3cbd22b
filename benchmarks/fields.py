"""MINQUE with the identity prior and 10 components, standard errors included."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, cpu, scratch, side_by_side, usage
from compexp_dist import field
from compexp_dist.ndarrays import FloatArray
from tests.variogram import obvious

_COMPONENTS = 10


def _yields(rows: int, columns: int, holes: float) -> FloatArray:
    random = np.random.default_rng(0)
    noise = random.normal(50, 1, (rows + 1, columns))
    return np.where(random.random((rows, columns)) < holes, np.nan, 2 * noise[1:] + noise[:-1])


def _ours(yields: FloatArray) -> list[float]:
    errors: list[float] = field(yields, _COMPONENTS, likelihood=False)["standard_errors"]
    return errors


def _dense(yields: FloatArray) -> FloatArray:
    present, y = ~np.isnan(yields), yields.ravel()
    v = obvious.components(present, _COMPONENTS)
    a = obvious.forms(v, obvious.terms(present), np.eye(_COMPONENTS)[0])
    return np.sqrt(obvious.covariance(a, v, a @ y @ y).diagonal())


def rows() -> Iterator[Row]:
    large, tenth, small = _yields(1000, 1000, 0.1), _yields(316, 316, 0.1), _yields(48, 48, 0)
    long, short = side_by_side(lambda: cpu(lambda: _ours(large)), lambda: cpu(lambda: _ours(tenth)))
    work = "1000 x 1000 plots, a tenth missing"
    yield Row(work, f"{long:.2f} s", f"316 x 316, {short:.2f} s", long / short, at_most=15)
    with scratch() as folder:
        np.savetxt(file := folder / "field.csv", large, "%.3f", ",")
        used = usage("-m", "compexp_dist", "field", file, f"--components={_COMPONENTS}")
    work = f"Memory of `compexp field` on it, in {used.wall:.1f} s of wall time"
    yield Row(work, f"{used.megabytes:.0f} MB", "2,000 MB", used.megabytes / 2000, at_most=1)
    slow = cpu(lambda: np.testing.assert_allclose(_dense(small), _ours(small), rtol=1e-7))
    (fast,) = side_by_side(lambda: cpu(lambda: _ours(small)))
    yield Row(
        "48 x 48 plots", f"{1e3 * fast:.0f} ms", f"dense NumPy, {slow:.1f} s", slow / fast, 100
    )
