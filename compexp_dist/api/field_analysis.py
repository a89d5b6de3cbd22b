"""From yields to covariances, their standard errors, and what makes them doubtful."""

import logging
from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import duration
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.settings.fields import FieldKeys, check_rho, described
from compexp_dist.variogram import classical, exponential
from compexp_dist.variogram.definite import is_definite
from compexp_dist.variogram.estimates import estimates
from compexp_dist.variogram.iteration import iterated
from compexp_dist.variogram.layout import MAX_DENSE_PLOTS
from compexp_dist.variogram.minque import GivenPrior, IdentityPrior, Minque

log = logging.getLogger("compexp")

_MAX_SECONDS = 600
_SIZES = (1e-60, 1e60)  # The fourth powers of the yields must be numbers too.
_BEYOND_DOUBT = 3  # standard errors


def analysed(keys: FieldKeys, grid: FloatArray) -> Json:
    """`grid` is (row, column), with NaN for a missing plot."""
    present = ~np.isnan(grid)
    yields = grid[present]
    _check(keys, yields)
    identity = keys.estimator(present)
    layout = identity.layout
    _check_reach(identity)
    if np.abs(layout.residuals(yields)).max() <= 1e-13 * np.ptp(yields):
        raise InputError(f"the yields are exactly a {keys.trend} trend, so nothing varies about it")
    ProgressLog("MINQUE")(f"about {duration(identity.seconds())} to go", identity.seconds())
    estimator, rounds = _with_prior(keys, identity, yields)
    gamma = estimator.estimate(yields)
    covariance = estimator.covariance(gamma)
    result: Json = (
        {"rows": len(grid), "columns": grid.shape[1], "plots": layout.plots}
        | {"mean": float(yields.mean()), "trend": keys.trend, "prior": keys.prior, **rounds}
        | described(layout, keys.anisotropic)
        | estimates(gamma, covariance)
        | {"positive_definite": is_definite(layout, gamma)}
    )
    covariances, variogram = classical.estimates(layout, yields)
    result["classical"] = {"gamma": covariances.tolist(), "variogram": variogram.tolist()}
    result["exponential"] = fits = dict.fromkeys(("least_squares", "likelihood"))
    if keys.components > 1:
        weights = 1 / estimator.inverse.diagonal()
        fit = exponential.by_least_squares(layout.distances, gamma, weights, covariance)
        fits["least_squares"] = _reported(fit)
        if keys.likelihood is not False and layout.plots <= MAX_DENSE_PLOTS:
            fit, height = exponential.by_likelihood(layout, yields)
            fits["likelihood"] = _reported(fit) | {"loglik": height}
    result["warnings"] = list(_doubts(keys, result))
    for text in result["warnings"]:
        log.warning("%s", text)
    return result


def _check(keys: FieldKeys, yields: FloatArray) -> None:
    if len(yields) < 2:
        raise InputError(f"a covariance needs at least 2 yields, and there are {len(yields)}")
    if (size := np.abs(yields).max()) and not _SIZES[0] < size < _SIZES[1]:
        raise InputError(f"the yields reach {size:g}, which is out of range; change their unit")
    if keys.likelihood and keys.components < 2:
        raise InputError("a fit of rho needs at least 2 components")
    asked = (
        "a prior other than the identity" if keys.prior else keys.likelihood and "the likelihood"
    )
    if asked and len(yields) > MAX_DENSE_PLOTS:
        raise InputError(
            f"{asked} needs dense matrices, and takes at most {MAX_DENSE_PLOTS:,} plots; "
            f"this field has {len(yields):,}, so leave out that option"
        )


def _check_reach(estimator: IdentityPrior) -> None:
    layout = estimator.layout
    count = len(layout.components)
    while IdentityPrior(layout.first(count)).seconds() > _MAX_SECONDS:
        count -= 1
    if count < len(layout.components):
        raise InputError(
            f"the standard errors of {len(layout.components)} components would take about "
            f"{estimator.seconds() / 60:,.0f} minutes; the largest number that works is {count}"
        )


def _with_prior(keys: FieldKeys, start: IdentityPrior, yields: FloatArray) -> tuple[Minque, Json]:
    layout = start.layout
    if keys.prior == "iterated":
        estimator, rounds, converged = iterated(layout, yields)
        return estimator, {"rounds": rounds, "converged": converged}
    if not keys.prior:
        return start, {}
    check_rho(layout, "prior", keys.prior)
    return GivenPrior(layout, keys.prior**layout.distances), {}


def _reported(fit: exponential.Fit) -> Json:
    errors = {"sigma2": finite(fit.sigma2_error), "rho": finite(fit.rho_error)}
    return {"sigma2": fit.sigma2, "rho": fit.rho, "standard_errors": errors}


def _doubts(keys: FieldKeys, result: Json) -> Iterator[str]:
    if result.get("converged") is False:
        yield (
            f"the iteration did not settle in {result['rounds']} rounds, as when it tends to a "
            "covariance that is not positive definite; these are the estimates under its last prior"
        )
    if not (is_sound := result["positive_definite"]):
        yield (
            f"the estimated covariance {'may not be' if is_sound is None else 'is not'} positive "
            "definite, so that no field could have it. The estimates are kept as they are. The "
            "standard errors take it for the truth, so they are rough and may be too small, and "
            "one whose square is negative is left blank"
        )
    last, error = result["correlations"][-1], result["correlation_standard_errors"][-1]
    if keys.components > 1 and error and abs(last) > _BEYOND_DOUBT * error:
        remedy = "raise --components" + ", or try --trend linear" * (keys.trend == "constant")
        yield (
            f"the correlation is still {last:.2f} at the last distance, and is taken to be 0 "
            f"beyond it. If it is not, the standard errors are too small; {remedy}"
        )
    if any(
        fit and 0 == fit["rho"] == fit["standard_errors"]["rho"]
        for fit in result["exponential"].values()
    ):
        yield "rho, at a distance of 1, is too small to show; give --spacing in a smaller unit"
    if keys.likelihood is None and keys.components > 1 and result["plots"] > MAX_DENSE_PLOTS:
        yield (
            "maximum likelihood is skipped, since it needs dense matrices and takes at most "
            f"{MAX_DENSE_PLOTS:,} plots"
        )
