"""Estimating the parameters of a kriging model, and saying all that makes them doubtful."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.errors import InputError, Warn, join_names
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.model.arrays import Shapes
from compexp_dist.kinds.model.predictors.base import Conclusion, Predictor
from compexp_dist.kinds.model.predictors.repeats import KRIGING_LIMITS, runs_for_matrix
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.kriging.estimation import Estimate, LikelihoodSearch, LocalMaximum
from compexp_dist.surrogates.kriging.process import KrigingProcess
from compexp_dist.surrogates.protocols import State
from compexp_dist.surrogates.trend import Trend

_VISIBLE_ERROR = 1e-3  # As a share of the responses' standard deviation.
_ROUGHER_KERNELS = {"gaussian": "matern52", "matern52": "matern32"}


@dataclass(frozen=True)
class Starts(Stage):
    search: LikelihoodSearch
    count: int
    seed: int

    name, holds_interpreter = "starts", True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"start": self.count}

    @property
    def seconds(self) -> float:
        return self.count * self.search.start_seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "log_likelihood": self.per_shard(),
            "parameters": self.per_shard(parameter=self.search.dimension),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        maximum = self.search.maximise(at[0], self.seed)
        return {name: np.array([value]) for name, value in maximum._asdict().items()}


class KrigingPredictor(Predictor[KrigingProcess]):
    table_limits = KRIGING_LIMITS

    def prepare(self, dataset: Dataset, distributions: Mapping[str, Factor], warn: Warn) -> Dataset:
        dataset = runs_for_matrix(dataset, lambda repeats: bool(self.settings.eta2), warn)
        search = self.settings.likelihood_search(dataset)
        _check_trend(search.base.trend, self.settings.trend_name, dataset, self._unknowns(search))
        return dataset

    def _unknowns(self, search: LikelihoodSearch) -> list[str]:
        """The parameters that the user has not given."""
        is_unknown = {
            "theta": search.free_thetas,
            "sigma2": not self.settings.sigma2,
            "eta2": search.frees_noise,
        }
        return [name for name in is_unknown if is_unknown[name]]

    def search_stages(self, dataset: Dataset) -> list[Stage]:
        search = self.settings.likelihood_search(dataset)
        if not search.dimension or search.base.is_trend:
            return []
        return [Starts(search, self.settings.starts, self.settings.seed or 0)]

    def needs(self, dataset: Dataset) -> Sequence[Need]:
        stages = self.search_stages(dataset)
        return [Need(s.name, at, LocalMaximum._fields) for s in stages for at in s.indices()]

    def state_shapes(self, dataset: Dataset) -> Shapes:
        return {"theta": (len(dataset.space),), "noise": (1,), "jitter": (1,), "sigma2": (1,)}

    def conclude(self, dataset: Dataset, inputs: Sequence[Values], warn: Warn) -> Conclusion:
        search = self.settings.likelihood_search(dataset)
        estimated = self._unknowns(search)
        if estimated and search.base.is_trend:
            warn(self._about_exact_trend(dataset, estimated))
            noise = search.base.noise or float(search.frees_noise)
            sigma2 = self.settings.sigma2 or 0.0
            process = replace(search.base, noise=noise, given_sigma2=sigma2).stabilised()
            estimated = []
        elif search.dimension:
            maxima = [LocalMaximum(v["log_likelihood"][0], v["parameters"][0]) for v in inputs]
            estimate = search.estimate(maxima)
            process = estimate.process
            for text in _about_bounds(search, estimate, dataset.space):
                warn(text)
        else:
            process = search.base.stabilised()
        if process.jitter:
            warn(_about_jitter(process, dataset))
        return Conclusion(process.state(), {"estimated": estimated})

    def _about_exact_trend(self, dataset: Dataset, unknowns: list[str]) -> str:
        fact = "exactly its trend" if np.ptp(dataset.responses) else "constant"
        text = f"{dataset.response} is {fact}, which says nothing of {' or '.join(unknowns)}"
        return text if self.settings.sigma2 else f"{text}; every sd is 0"

    def check_seconds(self, dataset: Dataset) -> float:
        return 1e-3 + 6e-11 * len(dataset) ** 3

    def surrogate(self, dataset: Dataset, state: State) -> KrigingProcess:
        return self.settings.likelihood_search(dataset).base.with_state(state)

    def describe(self, surrogate: KrigingProcess, space: Space, notes: Json) -> Json:
        settings, process = self.settings, surrogate
        order, scales = process.trend.reporting
        is_isotropic = not settings.is_anisotropic(space) and len(settings.theta or ()) <= 1
        return {
            "predictor": "kriging",
            "kernel": settings.kernel,
            "trend": settings.trend_name,
            "method": "reml" if settings.reml else "ml",
            "estimated": notes["estimated"],
            "theta": process.theta[0].item() if is_isotropic else process.theta.tolist(),
            "sigma2": process.sigma2,
            "eta2": 1 / process.noise if settings.eta2 == "estimate" else settings.eta2,
            "error_variance": process.sigma2 * process.noise,
            "jitter": process.jitter,
            "terms": process.trend.labels(space.names),
            "beta": (process.coefficients[order] / scales).tolist(),
            "loglik": finite(process.log_likelihood),
        }

    def noise_variance(self, summary: Json) -> float:
        return float(summary["error_variance"])


def _check_trend(trend: Trend, name: str, dataset: Dataset, unknowns: list[str]) -> None:
    """Refuse runs that cannot estimate the trend, or that leave nothing for the unknowns."""
    count, terms, origin = len(dataset), trend.terms, dataset.origin
    subject = f"the {count} runs of {origin.source} ({origin.name_rows(range(count))})"
    remedy = "add runs, or use a simpler trend" if terms > 1 else "add runs"
    rank = count if count < terms else trend.rank_on(dataset.points)
    if rank < terms:
        if count >= terms:
            remedy = (
                f"on them, {_first_dependent_term(trend, dataset)} follows from the others. "
                "Drop an input, or simplify the trend"
            )
        raise InputError(
            f"{subject} tell apart at most {rank} of the {terms} terms of a {name} trend; {remedy}"
        )
    if unknowns and count == terms:
        raise InputError(
            f"{subject} are all spent on the {counted(terms, 'term')} of a {name} trend, and none "
            f"is left to estimate {' and '.join(unknowns)}; give those, {remedy}"
        )


def _first_dependent_term(trend: Trend, dataset: Dataset) -> str:
    order, _ = trend.reporting
    upper = np.linalg.qr(trend.matrix(dataset.points)[:, order]).R
    is_dependent = np.abs(upper.diagonal()) < 1e-9 * len(dataset) ** 0.5
    return trend.labels(dataset.space.names)[int(is_dependent.argmax())]


def _about_bounds(search: LikelihoodSearch, estimate: Estimate, space: Space) -> Iterator[str]:
    names = space.names if search.free_thetas > 1 else ["every input"]
    bound_of = dict(zip(names, estimate.bounds[: search.free_thetas], strict=False))
    for factor in space:
        if isinstance(factor, Category):  # They may well respond all alike, or each in its own way.
            bound_of.pop(factor.name, None)

    if flat := [name for name, bound in bound_of.items() if bound == "lower"]:
        yield (
            "theta sits on its lower bound: the response barely departs from the trend along "
            + join_names(flat)
        )
    if rough := [name for name, bound in bound_of.items() if bound == "upper"]:
        has_noise = search.frees_noise or search.base.noise
        remedy = "add runs" if has_noise else "add runs, or an error term with --eta2 estimate"
        yield (
            f"theta sits on its upper bound: the runs look uncorrelated along {join_names(rough)}, "
            f"so between them the model is its trend; {remedy}"
        )
    noise_bound = estimate.bounds[-1] if search.frees_noise else None
    if noise_bound == "upper":  # eta2 is 1 / noise.
        yield "eta2 sits on its lower bound: the runs look like pure noise about the trend"
    elif noise_bound == "lower":
        yield "eta2 sits on its upper bound: the runs show no noise, and need no error term"


def _about_jitter(process: KrigingProcess, dataset: Dataset) -> str:
    errors = np.abs(process.jitter_errors)
    text = (
        f"the correlation matrix is nearly singular, so a jitter of {process.jitter:.1e} is added "
        f"to its diagonal; it moves the model off the runs by at most {errors.max():.2g}"
    )
    if not errors.max() > _VISIBLE_ERROR * dataset.responses.std() > 0:
        return text
    text += f" ({dataset.origin.name_rows(np.flatnonzero(errors > errors.max() / 2))})"
    options = []
    if process.kernel in _ROUGHER_KERNELS:
        options.append(f"--kernel {_ROUGHER_KERNELS[process.kernel]}")
    if not process.noise:
        options.append("--eta2 estimate")
    return f"{text}. For a rough response, try {' or '.join(options)}" if options else text
