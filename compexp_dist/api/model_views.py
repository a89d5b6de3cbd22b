"""The page of models that are at hand, for their view and their plots."""

from collections.abc import Sequence
from dataclasses import replace

from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.summary import summary_of
from compexp_dist.reports.contents import Contents, Section


def contents_of_models(models: Sequence[FittedModel]) -> Contents:
    from compexp_dist.kinds.model import report  # Only a view needs it.
    from compexp_dist.kinds.model.report.plots import charts

    summaries, sections = list(map(summary_of, models)), []
    for model, summary in zip(models, summaries, strict=True):
        answer, details = report.answer(summary), report.details(summary)
        section = Section.of(
            answer, details, report.present(summary), charts(model, summary), summary["warnings"]
        )
        sections.append(replace(section, response=model.response))
    return Contents.of_outputs(report.title(summaries), sections, lambda: report.verdict(summaries))
