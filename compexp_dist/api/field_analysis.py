"""From yields to covariances, their standard errors, and what makes them doubtful."""

import logging
from collections.abc import Iterator

import numpy as np

from compexp_dist.blocks import duration
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.settings.fields import FieldKeys, check_rho, described
from compexp_dist.tables.fields import Yields
from compexp_dist.variogram import classical, exponential
from compexp_dist.variogram.definite import is_definite
from compexp_dist.variogram.estimates import estimates
from compexp_dist.variogram.iteration import iterated
from compexp_dist.variogram.layout import MAX_DENSE_PLOTS, Layout
from compexp_dist.variogram.minque import GivenPrior, IdentityPrior, Minque
from compexp_dist.variogram.treatments import Trial

log = logging.getLogger("compexp")

_MAX_SECONDS = 600
_MOST_TREATMENTS, _MOST_INDICATORS = 500, 5_000_000
# The limits of the largest yield, since its fourth power must be a number too.
_MIN_MAGNITUDE = 1e-60
_MAX_MAGNITUDE = 1e60
_ROUNDING = 1e-13  # Residuals within this share of the yields' range are taken for 0.
_SIGNIFICANT_STANDARD_ERRORS = 3


def analyse_field(keys: FieldKeys, field: Yields) -> Json:
    """Estimate the covariance of the yields, and the effects of any treatments."""
    grid = field.grid
    present = ~np.isnan(grid)
    yields = grid[present]
    _check_yields(yields)
    _check_options(keys, plots=len(yields))
    names, treatments = _treatments_of(field, present)
    identity = keys.estimator(present, treatments)
    layout = identity.layout
    _check_time(identity)
    if np.abs(layout.residuals(yields)).max() <= _ROUNDING * np.ptp(yields):
        fit = f"a {keys.trend} trend" + (" for each treatment" if names else "")
        raise InputError(f"the yields are exactly {fit}, so nothing varies about it")

    progress = ProgressLog("MINQUE")
    progress(f"about {duration(identity.seconds())} to go", identity.seconds())
    estimator, convergence = _estimator_for_prior(keys, identity, yields)
    gamma = estimator.estimate(yields)
    covariance = estimator.covariance(gamma)
    rows, columns = grid.shape
    result: Json = {
        "rows": rows,
        "columns": columns,
        "plots": layout.plots,
        "mean": float(yields.mean()),
        "trend": keys.trend,
        "prior": keys.prior,
        **convergence,
        **described(layout, keys.anisotropic),
        **estimates(gamma, covariance),
        "positive_definite": is_definite(layout, gamma),
        "classical": _classical_estimates(layout, yields),
        "exponential": _exponential_fits(keys, estimator, yields, gamma, covariance),
    }
    if names:
        trial = Trial(layout, gamma, estimator.prior if isinstance(estimator, GivenPrior) else None)
        result |= trial.effects(yields, names) | {"layouts": trial.layouts(covariance)}
    result["warnings"] = list(_warnings(keys, result))
    for warning in result["warnings"]:
        log.warning("%s", warning)
    return result


def _treatments_of(field: Yields, present: Array) -> tuple[list[str], IntArray | None]:
    """The names of the treatments that have a yield, and each plot's position among them."""
    if field.treatments is None or field.treatment_grid is None:
        return [], None
    levels, treatments = np.unique(field.treatment_grid[present], return_inverse=True)
    if len(levels) < 2:
        raise InputError(f"{field.treatments.name} has one value, so leave out --treatment")
    if len(levels) > _MOST_TREATMENTS or len(levels) * len(treatments) > _MOST_INDICATORS:
        raise InputError(
            f"{len(levels):,} treatments in {len(treatments):,} plots are too many; the limit is "
            f"{_MOST_TREATMENTS}, and {_MOST_INDICATORS:,} for treatments times plots"
        )
    return [str(field.treatments.labels[level]) for level in levels], treatments


def _check_yields(yields: FloatArray) -> None:
    if len(yields) < 2:
        raise InputError(f"a covariance needs at least 2 yields, and there are {len(yields)}")
    largest = np.abs(yields).max()
    if largest != 0 and not _MIN_MAGNITUDE < largest < _MAX_MAGNITUDE:
        raise InputError(f"the yields reach {largest:g}, which is out of range; change their unit")


def _check_options(keys: FieldKeys, plots: int) -> None:
    if keys.likelihood and keys.components < 2:
        raise InputError("a fit of rho needs at least 2 components")
    if plots > MAX_DENSE_PLOTS and (keys.prior or keys.likelihood):
        option = "a prior other than the identity" if keys.prior else "the likelihood"
        raise InputError(
            f"{option} needs dense matrices, and takes at most {MAX_DENSE_PLOTS:,} plots; "
            f"this field has {plots:,}, so leave out that option"
        )


def _check_time(estimator: IdentityPrior) -> None:
    layout = estimator.layout
    requested = len(layout.components)
    affordable = requested
    while IdentityPrior(layout.first(affordable)).seconds() > _MAX_SECONDS:
        affordable -= 1
    if affordable < requested:
        raise InputError(
            f"the standard errors of {requested} components would take about "
            f"{estimator.seconds() / 60:,.0f} minutes; "
            f"the largest number that works is {affordable}"
        )


def _estimator_for_prior(
    keys: FieldKeys, identity: IdentityPrior, yields: FloatArray
) -> tuple[Minque, Json]:
    """The estimator under the chosen prior, and the result's keys about any iteration."""
    layout = identity.layout
    if keys.prior == "iterated":
        estimator, rounds, converged = iterated(layout, yields)
        return estimator, {"rounds": rounds, "converged": converged}
    if not keys.prior:
        return identity, {}
    check_rho(layout, "prior", keys.prior)
    return GivenPrior(layout, keys.prior**layout.distances), {}


def _classical_estimates(layout: Layout, yields: FloatArray) -> Json:
    gamma, variogram = classical.estimates(layout, yields)
    return {"gamma": gamma.tolist(), "variogram": variogram.tolist()}


def _exponential_fits(
    keys: FieldKeys,
    estimator: Minque,
    yields: FloatArray,
    gamma: FloatArray,
    covariance: FloatArray,
) -> Json:
    """Fit sigma2 rho^distance to `gamma` by least squares, and to the yields by likelihood."""
    fits: Json = {"least_squares": None, "likelihood": None}
    if keys.components < 2:
        return fits
    layout = estimator.layout
    weights = 1 / estimator.inverse.diagonal()
    fit = exponential.by_least_squares(layout.distances, gamma, weights, covariance)
    fits["least_squares"] = _describe_fit(fit)
    if keys.likelihood is not False and layout.plots <= MAX_DENSE_PLOTS:
        fit, log_likelihood = exponential.by_likelihood(layout, yields)
        fits["likelihood"] = _describe_fit(fit) | {"loglik": log_likelihood}
    return fits


def _describe_fit(fit: exponential.Fit) -> Json:
    errors = {"sigma2": finite(fit.sigma2_error), "rho": finite(fit.rho_error)}
    return {"sigma2": fit.sigma2, "rho": fit.rho, "standard_errors": errors}


def _warnings(keys: FieldKeys, result: Json) -> Iterator[str]:
    if result.get("converged") is False:
        yield (
            f"the iteration did not settle in {result['rounds']} rounds, as when it tends to a "
            "covariance that is not positive definite; these are the estimates under its last prior"
        )
    if not result["positive_definite"]:
        verb = "may not be" if result["positive_definite"] is None else "is not"
        yield (
            f"the estimated covariance {verb} positive definite, so that no field could have it. "
            "The estimates are kept as they are. The standard errors take it for the truth, so "
            "they are rough and may be too small, and one whose square is negative is left blank"
        )
    if keys.components > 1 and _last_correlation_is_significant(result):
        remedy = "raise --components"
        if keys.trend == "constant":
            remedy += ", or try --trend linear"
        yield (
            f"the correlation is still {result['correlations'][-1]:.2f} at the last distance, and "
            f"is taken to be 0 beyond it. If it is not, the standard errors are too small; {remedy}"
        )
    fits = [fit for fit in result["exponential"].values() if fit is not None]
    if any(fit["rho"] == 0 and fit["standard_errors"]["rho"] == 0 for fit in fits):
        yield "rho, at a distance of 1, is too small to show; give --spacing in a smaller unit"
    if keys.likelihood is None and keys.components > 1 and result["plots"] > MAX_DENSE_PLOTS:
        yield (
            "maximum likelihood is skipped, since it needs dense matrices and takes at most "
            f"{MAX_DENSE_PLOTS:,} plots"
        )


def _last_correlation_is_significant(result: Json) -> bool:
    correlation: float = result["correlations"][-1]
    error: float | None = result["correlation_standard_errors"][-1]
    if not error:
        return False
    return abs(correlation) > _SIGNIFICANT_STANDARD_ERRORS * error
