"""Figure 11 of Franco et al.: what `plan` says of its cost, and its ranking with R's own tools."""

import tomllib
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import ROOT, Row, compute, cpu, has_r_package, in_r, load
from benchmarks.mars import ROWS_OF_DESIGNS
from compexp_dist.criteria.distances import mindist
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.surrogates.mars.model import Mars

_JOB = ROOT / "jobs" / "franco" / "figure-11.toml"
_FAMILIES = ("strauss", "random", "lhs", "light_lhs", "maximin_lhs", "strauss_margins")
_FITS = "lapply(rows, function(i) mars(runs[i, 1:10], runs[i, 11], degree = 2))"
_RMSE = "sapply(found, function(f) sqrt(mean((predict(f, test[, 1:10]) - test[, 11])^2)))"


def _with_responses(points: FloatArray) -> FloatArray:
    return np.column_stack([points, BUILTINS["jin"](list(points.T))])


def _by_our_mars(designs: FloatArray, test: FloatArray) -> float:
    fits = (Mars.fitted(design, _with_responses(design)[:, 10]) for design in designs)
    return np.median([np.mean((fit.mean(test[:, :10]) - test[:, 10]) ** 2) ** 0.5 for fit in fits])


def _by_mda(designs: FloatArray, test: FloatArray) -> float:
    runs = _with_responses(np.vstack(list(designs)))
    return np.median(in_r("mda", _FITS, ROWS_OF_DESIGNS, _RMSE, runs=runs, test=test)[1:])


def _ranked(families: dict[str, FloatArray], test: FloatArray) -> Iterator[Row]:
    for surrogate, median_rmse in (("our MARS", _by_our_mars), ("mda's MARS", _by_mda)):
        errors = {name: median_rmse(designs, test) for name, designs in families.items()}
        for name, error in errors.items():
            work = f"`{name}`, of mindist {np.median(mindist(families[name])):.2f}, by {surrogate}"
            strauss = errors["strauss"]
            yield Row(work, f"{error:,.0f}", f"`strauss`, {strauss:,.0f}", error / strauss)


def rows() -> Iterator[Row]:
    job, done = tomllib.loads(_JOB.read_text()), {}
    compute(job | {"replicates": 2})
    seconds, planned = cpu(lambda: done.update(compute(job))), load(job).cases[0].measured_seconds()
    ours, against = f"{planned:.0f} s", f"the true time, {seconds:.0f} s"
    yield Row("`plan` for Figure 11", ours, against, planned / seconds, at_least=0.5, at_most=2)
    if not (has_r_package("lhs") and has_r_package("mda")):
        return
    stages = {name: f"family{list(job['designs']).index(name)}" for name in _FAMILIES}
    families = {
        name: np.vstack([done[key]["design"] for key in done if key[0] == stage])
        for name, stage in stages.items()
    }
    drawn = in_r("lhs", "replicate(100, t(maximinLHS(100, 10)))", "set.seed(1)", "found")[1:]
    families["maximinLHS"] = np.reshape(drawn, (100, 100, 10))
    yield from _ranked(families, _with_responses(done["test", (0,)]["points"][0]))
