"""Figure 11 of Franco et al.: what `plan` says of its cost, and its ranking with R's own tools.

A family's designs are an array (design, point, factor), of 100 designs of 100 points in 10 factors.
"""

import tomllib
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import (
    ROOT,
    Job,
    Row,
    Shards,
    compute,
    has_r_package,
    load,
    outputs_of,
    run_in_r,
    timed,
)
from benchmarks.mars import fit_mars, fit_mars_in_r, squared_errors, with_responses
from compexp_dist.criteria.distances import mindist
from compexp_dist.ndarrays import FloatArray

_JOB_FILE = ROOT / "jobs" / "franco" / "figure-11.toml"
_FUNCTION = "jin"
_FAMILIES = ("strauss", "random", "lhs", "light_lhs", "maximin_lhs", "strauss_margins")


def _designs_of(family: str, job: Job, shards: Shards) -> FloatArray:
    number = list(job["designs"]).index(family)
    return np.vstack(outputs_of(shards, f"family{number}", "design"))


def _maximin_lhs_of_r() -> FloatArray:
    """Designs from `maximinLHS`. R prints a matrix by columns, so each is transposed first."""
    call = "replicate(100, t(maximinLHS(100, 10)))"
    coordinates = run_in_r("lhs", call, setup="set.seed(1)", report="answer").numbers
    return np.reshape(coordinates, (100, 100, 10))


def _median_rmse_by_our_mars(designs: FloatArray, test: FloatArray) -> float:
    models = [fit_mars(with_responses(_FUNCTION, design)) for design in designs]
    return np.median(squared_errors(models, test) ** 0.5)


def _median_rmse_by_mda(designs: FloatArray, test: FloatArray) -> float:
    runs = with_responses(_FUNCTION, np.vstack(list(designs)))
    return np.median(fit_mars_in_r("mda", "mars", runs, test).numbers)


def _ranking(families: dict[str, FloatArray], test: FloatArray) -> Iterator[Row]:
    for surrogate, median_rmse in (
        ("our MARS", _median_rmse_by_our_mars),
        ("mda's MARS", _median_rmse_by_mda),
    ):
        errors = {name: median_rmse(designs, test) for name, designs in families.items()}
        for name, designs in families.items():
            yield Row(
                work=f"`{name}`, of mindist {np.median(mindist(designs)):.2f}, by {surrogate}",
                ours=f"{errors[name]:,.0f}",
                against=f"`strauss`, {errors['strauss']:,.0f}",
                ratio=errors[name] / errors["strauss"],
                is_detail=True,
            )


def rows() -> Iterator[Row]:
    job = tomllib.loads(_JOB_FILE.read_text())
    compute(job | {"replicates": 2})  # To compile the kernels.
    seconds, shards = timed(lambda: compute(job))
    planned = load(job).cases[0].measured_seconds()
    yield Row(
        work="`plan` for Figure 11",
        ours=f"{planned:.0f} s",
        against=f"the true time, {seconds:.0f} s",
        ratio=planned / seconds,
        at_least=0.5,
        at_most=2,
    )

    if has_r_package("lhs") and has_r_package("mda"):
        families = {family: _designs_of(family, job, shards) for family in _FAMILIES}
        families["maximinLHS"] = _maximin_lhs_of_r()
        test_points = shards["test", (0,)]["points"][0]
        yield from _ranking(families, with_responses(_FUNCTION, test_points))
