"""The result of a `minque` case: the variances of the estimators, exact and by simulation."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

from compexp_dist.json_values import Json, finite_list, with_interval
from compexp_dist.kinds.base import Result
from compexp_dist.kinds.methods import interval_limits
from compexp_dist.kinds.minque.stages import METHODS, PARAMETERS, MinqueCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.fields import described
from compexp_dist.stats.independent import NOT_NEGATIVE, Bounds, Errors
from compexp_dist.variogram.layout import Layout

# What is estimated, by the key of the aggregate that holds the variances of its estimators.
QUANTITIES = {"variances": "covariance", "variogram_variances": "variogram"}
_RIVALS = ("mivque", "classical")


class _Row(NamedTuple):
    """One figure of the aggregate, in the columns of `export --results`."""

    rho: float
    estimator: str
    prior_rho: float | None
    of: str
    component: int | None
    distance: float | None
    statistic: str
    value: float | None

    def with_ends(self, interval: list[float] | None) -> Json:
        return self._asdict() | with_interval("value", interval)


class _SimulatedErrors:
    """The errors of every estimator, summed over the simulated fields of one true rho."""

    def __init__(self, rho: float, distances: FloatArray, limits: Bounds) -> None:
        self._rho = rho
        self._true_gamma = rho**distances
        self._true_parameters = {"sigma2": 1.0, "rho": rho}
        self._gamma_errors = [Errors(limits) for _ in distances]
        self._fit_errors = {pair: Errors(limits) for pair in product(METHODS, PARAMETERS)}

    @property
    def replicates(self) -> int:
        return int(self._gamma_errors[0].sums[0])  # The sum of the errors to the power 0.

    def add(self, gamma: FloatArray, fits: FloatArray) -> None:
        """Add `gamma`, as (replicate, component), and `fits`, as (replicate, method, parameter)."""
        deviations = gamma - self._true_gamma
        for component, errors in enumerate(self._gamma_errors):
            errors.add(deviations[:, component])
        for (method, parameter), errors in self._fit_errors.items():
            estimates = fits[:, METHODS.index(method), PARAMETERS.index(parameter)]
            errors.add(estimates - self._true_parameters[parameter])

    def summary(self, confidence: float) -> Json:
        summary: Json = {"rho": self._rho, "replicates": self.replicates}
        for method in METHODS:
            summary[method] = {
                parameter: self._fit_errors[method, parameter].summary(confidence)
                for parameter in PARAMETERS
            }
        summary["gamma"] = [errors.summary(confidence) for errors in self._gamma_errors]
        return summary


class MinqueResult(Result[MinqueCase]):
    @cached_property
    def _field(self) -> Layout:
        return self.case.settings.layout(self.case.settings.present)

    def aggregate(self, confidence: float) -> Json:
        settings = self.case.settings
        return {
            "rho": settings.rho,
            "prior_rho": settings.prior_rho,
            **described(self._field, settings.anisotropic),
            **self._exact_variances("exact", "minque"),
            **{rival: self._exact_variances("rivals", rival) for rival in _RIVALS},
            "confidence": confidence,
            "simulation": self._simulation(confidence) if settings.replicates else None,
        }

    def _exact_variances(self, stage: str, estimator: str) -> Json:
        variances = self.states[stage].assembled(estimator)  # (..., quantity, component)
        return {key: finite_list(variances[..., i, :]) for i, key in enumerate(QUANTITIES)}

    def _simulation(self, confidence: float) -> list[Json]:
        """A summary of the errors for each true rho that has enough fields for a variance."""
        limits = interval_limits(self.layout["intervals"], NOT_NEGATIVE)
        distances = self._field.distances
        by_rho = [_SimulatedErrors(rho, distances, limits) for rho in self.case.settings.rho]
        for (_, rho_index), shard in self.states["simulation"].read_done(["gamma", "fits"]):
            by_rho[rho_index].add(shard["gamma"][:, 0], shard["fits"][:, 0])
        return [errors.summary(confidence) for errors in by_rho if errors.replicates > 1]

    def rows(self, aggregate: Json) -> Iterator[Json]:
        """A row for each figure: the exact ones, and then the simulated ones with intervals."""
        for rho_index in range(len(aggregate["rho"])):
            for key in QUANTITIES:
                yield from _exact_rows(aggregate, rho_index, key)
        for simulated in aggregate["simulation"] or ():
            yield from _simulated_rows(simulated)


def _exact_rows(aggregate: Json, rho_index: int, key: str) -> Iterator[Json]:
    """The rows of every estimator's variances, for one true rho and one of the `QUANTITIES`."""
    by_prior = zip(aggregate["prior_rho"], aggregate[key][rho_index], strict=True)
    estimators = [("minque", prior, variances) for prior, variances in by_prior]
    estimators += [(rival, None, aggregate[rival][key][rho_index]) for rival in _RIVALS]
    for estimator, prior, variances in estimators:
        for i, distance in enumerate(aggregate["distances"]):
            row = _Row(
                rho=aggregate["rho"][rho_index],
                estimator=estimator,
                prior_rho=prior,
                of=QUANTITIES[key],
                component=i + 1,
                distance=distance,
                statistic="variance",
                value=variances[i],
            )
            yield row.with_ends(None)


def _simulated_rows(simulated: Json) -> Iterator[Json]:
    for method, parameter in product(METHODS, PARAMETERS):
        for statistic, estimate in simulated[method][parameter].items():
            row = _Row(
                rho=simulated["rho"],
                estimator=method,
                prior_rho=None,
                of=parameter,
                component=None,
                distance=None,
                statistic=statistic,
                value=estimate["mean"],
            )
            yield row.with_ends(estimate["ci"])
