"""MINQUE with the identity prior and 10 components, standard errors included."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, command_usage, cpu_seconds, scratch_folder, side_by_side
from compexp_dist import field
from compexp_dist.ndarrays import FloatArray
from tests.variogram import obvious

_COMPONENTS = 10


def _random_yields(side: int, share_missing: float) -> FloatArray:
    """A square field, in which each plot is correlated with its neighbours in the next rows."""
    random = np.random.default_rng(0)
    noise = random.normal(50, 1, (side + 1, side))
    is_missing = random.random((side, side)) < share_missing
    return np.where(is_missing, np.nan, 2 * noise[1:] + noise[:-1])


def _our_standard_errors(yields: FloatArray) -> list[float]:
    errors: list[float] = field(yields, _COMPONENTS, likelihood=False)["standard_errors"]
    return errors


def _dense_standard_errors(yields: FloatArray) -> FloatArray:
    """The same by the paper's formulas, in which each estimate is a quadratic form y' A y."""
    present = ~np.isnan(yields)
    y = yields.ravel()
    components = obvious.components(present, _COMPONENTS)
    identity_prior = np.eye(_COMPONENTS)[0]
    forms = obvious.forms(components, obvious.terms(present), identity_prior)
    estimates = forms @ y @ y
    return np.sqrt(obvious.covariance(forms, components, estimates).diagonal())


def _growth_with_size(large: FloatArray) -> Row:
    """The time for ten times the plots."""
    tenth = _random_yields(316, share_missing=0.1)
    large_seconds, tenth_seconds = side_by_side(
        lambda: cpu_seconds(lambda: _our_standard_errors(large)),
        lambda: cpu_seconds(lambda: _our_standard_errors(tenth)),
    )
    return Row(
        work="1000 x 1000 plots, a tenth missing",
        ours=f"{large_seconds:.2f} s",
        against=f"316 x 316, {tenth_seconds:.2f} s",
        ratio=large_seconds / tenth_seconds,
        at_most=15,
    )


def _memory(large: FloatArray) -> Row:
    with scratch_folder() as folder:
        file = folder / "field.csv"
        np.savetxt(file, large, fmt="%.3f", delimiter=",")
        usage = command_usage("field", file, f"--components={_COMPONENTS}")
    return Row(
        work=f"Memory of `compexp field` on it, in {usage.wall:.1f} s of wall time",
        ours=f"{usage.megabytes:.0f} MB",
        against="2,000 MB",
        ratio=usage.megabytes / 2000,
        at_most=1,
        has_rival=False,
    )


def _against_dense_matrices() -> Row:
    yields = _random_yields(48, share_missing=0)

    def check_against_dense() -> None:
        dense = _dense_standard_errors(yields)
        np.testing.assert_allclose(dense, _our_standard_errors(yields), rtol=1e-7)

    theirs = cpu_seconds(check_against_dense)  # Our own share of that time is too small to matter.
    (ours,) = side_by_side(lambda: cpu_seconds(lambda: _our_standard_errors(yields)))
    return Row(
        work="48 x 48 plots",
        ours=f"{1e3 * ours:.0f} ms",
        against=f"dense NumPy, {theirs:.1f} s",
        ratio=theirs / ours,
        at_least=100,
    )


def rows() -> Iterator[Row]:
    large = _random_yields(1000, share_missing=0.1)
    yield _growth_with_size(large)
    yield _memory(large)
    yield _against_dense_matrices()
