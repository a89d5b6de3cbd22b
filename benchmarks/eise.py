"""EISE against scikit-learn's `predict`, in chunks of 1,000 points."""

from collections.abc import Iterator

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from benchmarks.harness import Job, Row, compute, cpu_seconds, load, outputs_of, side_by_side
from compexp_dist.kinds.eise.stages.errors import FitStage, GridStage

_EIGHT_FACTORS = [[1, 1, 1, 1, 1, 1, 1, 0], [1, 2, 3, 4, 5, 6, 0, 1]]  # A generator of 49 runs.
_CLASSES_OF_SIX_FACTORS = 658  # Among the linear arrays of 49 runs.
_THETAS: list[float] = [1, 2, 3, 5, 10, 20, 35, 50]


def eise_job(design: Job, factors: int, thetas: list[float]) -> Job:
    """The EISE of arrays of 7 levels, on a grid of 10^factors points."""
    return {
        "kind": "eise",
        "theta": thetas,
        "designs": [{"levels": 7} | design],
        "function": "jourdan",
        "trend": "trigonometric",
        "grid": 10,
        "factors": factors,
    }


def _sklearn_seconds(factors: int) -> float:
    """The time for 10^6 predictions from 49 runs, spared the function, the trend and the grid."""
    random = np.random.default_rng(0)
    model = GaussianProcessRegressor(RBF(0.1**0.5), optimizer=None)  # This is theta = 5.
    model.fit(random.random((49, factors)), random.random(49))
    chunks = random.random((1000, 1000, factors))
    return cpu_seconds(lambda: [model.predict(chunk) for chunk in chunks])


def _large_grid() -> Iterator[Row]:
    one_design = eise_job({"generator": _EIGHT_FACTORS}, factors=8, thetas=[5])
    all_classes = eise_job({"runs": 49}, factors=8, thetas=[5])
    compute(one_design)  # To compile the kernels.
    one_seconds, all_seconds, their_seconds = side_by_side(
        lambda: cpu_seconds(lambda: compute(one_design)),
        lambda: cpu_seconds(lambda: compute(all_classes)),
        lambda: _sklearn_seconds(factors=8),
    )
    our_ns = one_seconds * (1e9 / 10**8)
    their_ns = their_seconds * (1e9 / 10**6)
    yield Row(
        work="EISE of 49 runs on 10^8 points",
        ours=f"{our_ns:.1f} ns a point",
        against=f"scikit-learn, {their_ns:.0f} ns",
        ratio=their_ns / our_ns,
        at_least=100,
    )
    yield Row(
        work="EISE of 834 classes on 10^8 points",
        ours=f"{all_seconds:.1f} s",
        against=f"one design, {one_seconds:.2f} s",
        ratio=all_seconds / one_seconds,
        at_most=20,
    )


def _speed_of_many_fits(job: Job) -> Row:
    """The rival is timed on one fit, and its time is multiplied by the number of fits."""
    ours, theirs = side_by_side(
        lambda: cpu_seconds(lambda: compute(job)),
        lambda: _sklearn_seconds(factors=6) * _CLASSES_OF_SIX_FACTORS * len(_THETAS),
    )
    return Row(
        work=f"EISE of {_CLASSES_OF_SIX_FACTORS} classes at {len(_THETAS)} thetas on 10^6 points",
        ours=f"{ours:.1f} s",
        against=f"scikit-learn, {theirs:,.0f} s",
        ratio=theirs / ours,
        at_least=500,
    )


def _accuracy_of_many_fits(job: Job) -> Row:
    """The job's results against sums over the grid, each of all fits and tiles in one shard."""
    last_stage = load(job).work[0][-1]
    fit = FitStage(last_stage.designs, _CLASSES_OF_SIX_FACTORS)
    lattice = fit.designs.problem.lattice()
    grid = GridStage(fit, lattice, group=1, block=lattice.tiles)
    fitted = fit.compute((0,), [])
    direct_sums = grid.compute((0, 0), [fitted])["squared_error"][:, 0]

    eise = np.vstack(outputs_of(compute(job), "score", "eise"))
    error = np.abs(eise * lattice.points / direct_sums - 1).max()
    return Row(
        work="Their largest relative error",
        ours=f"{error:.1e}",
        against="1e-6, from the direct sum",
        ratio=error / 1e-6,
        at_most=1,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    yield from _large_grid()
    many_fits = eise_job({"runs": 49}, factors=6, thetas=_THETAS)
    yield _speed_of_many_fits(many_fits)
    yield _accuracy_of_many_fits(many_fits)
