"""The probability that a model's outputs break their limits."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated

from distributed import Client
from pydantic import Field

from compexp_dist.api.estimator import Estimator
from compexp_dist.api.known_runs import joined_runs, models_of
from compexp_dist.api.models import model_of
from compexp_dist.api.publishing import published, title_with_source
from compexp_dist.api.views import ResultDict
from compexp_dist.blocks import short
from compexp_dist.dataset.limits import Limit
from compexp_dist.engine import blas
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.runtime.completion import completed_in_memory
from compexp_dist.errors import InputError, check_confidence
from compexp_dist.files import check_page_name
from compexp_dist.jobs.launching import executor_for, progress_watcher
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.result.doubts import doubts_of_factors
from compexp_dist.kinds.model.result.probability import FailureResult, check_law
from compexp_dist.kinds.model.stages.probability import FailureSpec
from compexp_dist.kinds.model.summary import summary_of
from compexp_dist.reliability.analysis import Findings, Precision
from compexp_dist.reliability.estimate import Estimate
from compexp_dist.reports.contents import Contents, Section
from compexp_dist.settings.goals import Limits, limits_in
from compexp_dist.settings.schema import Settings
from compexp_dist.settings.validation import validated

log = logging.getLogger("compexp")

_ROUNDS_FOR_A_GIVEN_PRECISION = 12  # That is 268 million points.
_GOOD_Q2 = 0.8


class _ProbabilityKeys(Settings):
    limits: Limits
    precision: Annotated[float, Field(gt=0, lt=1)] | None = None


@naming_keywords
def probability(
    model: Estimator | str | Path,
    limits: Mapping[str, Mapping[str, float]],
    *,
    precision: float | None = None,
    confidence: float = 0.95,
    seed: int = 0,
    report: str | Path | None = None,
    figures: str | Path | None = None,
    format: str = "png",
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | Path | None = None,
    cluster: str | Path | None = None,
) -> ResultDict:
    """The probability that outputs break their limits, as the factors follow their distributions.

    Its interval holds both the error of the sampling and what the model does not know.

    Parameters
    ----------
    model
        A fitted `Emulator` or `Kriging`, or its store.
    limits
        What outputs must stay within, as in {"stress": {"max": 150}, "life": {"min": 1e6}}.
    precision
        Sample until that error is at most this share of each probability. By default it is 0.01,
        or a fifth of the model's error if that is more.
    confidence
        The level of the intervals.
    seed
        Of the samples.
    report, figures, format
        An HTML page to write, a folder for each plot, and their format: "png" or "svg".
    client, workers, scheduler, scheduler_file, cluster
        Where the work runs, as for `run`.

    Returns
    -------
    dict
        `probability` has the `mean` and the `ci` for breaking any limit. If no failure is found,
        `is_bound` is true, and that mean is a bound. `errors` says which error is the `larger`,
        `likeliest` is the likeliest failing point, `drivers` has each factor's share, and
        `beyond_runs` says whether the model extrapolates. `outputs` has all this for each limit.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> normal = {"distribution": "normal", "mean": 0, "sd": 1}
    >>> design = cx.design(20, {"a": normal, "b": normal}, seed=1)
    >>> model = cx.Emulator().fit(design, {"gap": 3 * design["a"] + 4 * design["b"]})
    >>> result = cx.probability(model, {"gap": {"max": 15}})
    >>> round(result["probability"]["mean"], 5), round(result["drivers"]["b"]["share"], 1)
    (0.00135, 0.6)
    """
    check_confidence(confidence)
    check_page_name(report)
    where = ClusterSpec(client, workers, scheduler, scheduler_file, cluster)
    keys = validated(_ProbabilityKeys, {"limits": limits, "precision": precision, "seed": seed})
    wanted = limits_in({name: ends.dumped() for name, ends in keys.limits.items()})
    if not wanted:
        raise InputError("give a limit on at least one output")
    all_models = models_of(model)
    models = [_checked(model_of(all_models, limit.output)) for limit in wanted]
    goal = Precision(confidence=confidence)
    if keys.precision:
        goal = Precision(keys.precision, False, confidence, _ROUNDS_FOR_A_GIVEN_PRECISION)

    def analyse(varied: list[Limit]) -> Findings:
        their_models = [model_of(models, limit.output) for limit in varied]
        return _findings(FailureSpec(their_models, varied, keys.seed or 0, goal), where)

    joint, runs = models[0].description.joint, joined_runs(models)
    estimate = Estimate.of(wanted, runs, joint, analyse)
    result = FailureResult(estimate, wanted, joint, runs, confidence).as_json()
    result["warnings"] += [*_doubts_of_models(models), *_doubts_of_precision(estimate, goal)]
    for text in result["warnings"]:
        log.warning("%s", text)
    title = title_with_source("Probability of failure", model)
    return published(result, lambda: _contents(title, result), report, figures, format)


def _checked(model: FittedModel) -> FittedModel:
    if model.description.along:
        raise InputError(
            f"{model.response} is a curve, and a limit takes numbers; add an output for one, as "
            'with reduce = "max", and fit the model again'
        )
    if not model.surrogate.process_count:
        raise InputError("a projection does not know its error; fit the runs with --auto")
    check_law(model.space, bool(model.description.constraints))
    return model


def _findings(spec: FailureSpec, where: ClusterSpec) -> Findings:
    work = [spec.stages()]
    with (
        progress_watcher("Sampling", work) as watcher,
        completed_in_memory(work, executor_for(work, where, None, watcher)) as index,
        blas.one_thread(),
    ):
        return spec.findings_in(index.cases[0])


def _doubts_of_models(models: Sequence[FittedModel]) -> Iterator[str]:
    for model in models:
        name, summary = model.response, summary_of(model)
        q2 = summary["leave_one_out"]["q2"]
        if q2 is not None and q2 < _GOOD_Q2:
            yield f"the model of {name} has a Q2 of only {q2:.2f}, so its probability is unsure"
        if summary["blind_spot"]:
            yield f"the probability for {name} may be far off: {summary['blind_spot']}"
        for outlier in summary.get("outliers", ()):
            yield f"the model of {name} has an outlier at {outlier['place']}, which distorts it"
    if not models[0].predictor.has_calibrated_intervals:
        yield "the intervals take the kernel and theta as known; those of fit --auto do not"
    yield from doubts_of_factors(models[0].description, "probabilities")


def _doubts_of_precision(estimate: Estimate, precision: Precision) -> Iterator[str]:
    if not precision.is_reached(estimate.chances):
        yield (
            f"the sampling stopped at {int(estimate.points):,} points, before its error was "
            f"{short(100 * precision.share, 2)}% for every limit; the intervals allow for that"
        )


def _contents(title: str, result: Json) -> Contents:
    from compexp_dist.kinds.model.report.probability import answer, charts, details

    section = Section.of(answer(result), details(result), [], charts(result), result["warnings"])
    return Contents(title, section.answer, [section])
