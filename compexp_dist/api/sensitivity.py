"""Which factors matter to a model's outputs."""

import logging
from collections.abc import Sequence
from pathlib import Path

from distributed import Client

from compexp_dist.api.estimator import Estimator
from compexp_dist.api.known_runs import models_of
from compexp_dist.api.models import chosen_models
from compexp_dist.api.publishing import published, title_with_source
from compexp_dist.api.views import ResultDict
from compexp_dist.engine.clusters.spec import ClusterSpec
from compexp_dist.engine.runtime.completion import completed_in_memory
from compexp_dist.errors import check_confidence
from compexp_dist.files import check_page_name
from compexp_dist.jobs.launching import executor_for, progress_watcher
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.model.result.sensitivity import analysis_of, result_of
from compexp_dist.kinds.model.stages.sensitivity import Samples
from compexp_dist.kinds.model.summary import by_response
from compexp_dist.reports.contents import Contents
from compexp_dist.settings.schema import Settings
from compexp_dist.settings.validation import validated
from compexp_dist.surrogates.sensitivity.analysis import Sample

log = logging.getLogger("compexp")


@naming_keywords
def sensitivity(
    model: Estimator | str | Path,
    *,
    response: str | None = None,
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
    """The Sobol indices of a model, and the law of its output, under its factors' distributions.

    Factors with `correlations` get Shapley effects instead. The intervals allow for what the model
    does not know. Factors with constraints or a mixture are refused.

    Parameters
    ----------
    model
        A fitted `Emulator` or `Kriging`, or its store.
    response
        Only this one of its outputs.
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
        `first` and `total`, or else `shapley`, have each factor's index as a `mean` and a `ci`.
        `output` has the output's `mean`, `sd` and `quantiles` in that form, and `main_effects` its
        mean along each factor. A curve has `along` in the place of those two, with the indices
        and the output at each place. For several outputs, `outputs` has all this for each.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> design = cx.design(20, {"a": (0, 1), "b": (0, 1)}, seed=1)
    >>> model = cx.Emulator().fit(design, design["a"] + 2 * design["b"])
    >>> round(cx.sensitivity(model)["first"]["b"]["mean"], 2)
    0.8
    """
    check_confidence(confidence)
    check_page_name(report)
    spec = ClusterSpec(client, workers, scheduler, scheduler_file, cluster)
    seed = validated(Settings, {"seed": seed}).seed or 0
    models = chosen_models(models_of(model), response)
    stages = [Samples(one, analysis_of(one), seed) for one in models]
    results = [
        result_of(stage.model, stage.analysis, samples, confidence)
        for stage, samples in zip(stages, _compute_samples(stages, spec), strict=True)
    ]
    for text in dict.fromkeys(text for result in results for text in result["warnings"]):
        log.warning("%s", text)

    def contents() -> Contents:
        from compexp_dist.reports.sensitivity import in_brief, section

        sections = list(map(section, [one.space for one in models], results))
        title = title_with_source("Which factors matter", model)
        return Contents.of_outputs(title, sections, lambda: in_brief(results))

    return published(by_response(results), contents, report, figures, format)


def _compute_samples(stages: Sequence[Samples], spec: ClusterSpec) -> list[list[Sample]]:
    work = [[stage] for stage in stages]
    samples = []
    with (
        progress_watcher("Sampling", work) as watcher,
        completed_in_memory(work, executor_for(work, spec, None, watcher)) as index,
    ):
        for state in index.states():
            samples.append(list(map(Sample, state.assembled("paths"), state.assembled("control"))))
    return samples
