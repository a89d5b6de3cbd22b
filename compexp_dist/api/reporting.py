"""A store as a page: the answer, then the plots, then the job."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from compexp_dist.api.publishing import Publication, as_toml
from compexp_dist.api.results import check_case, spare_inputs, summary
from compexp_dist.blocks import Block, Caution, Heading, Listing, counted, label, shown
from compexp_dist.charts import Chart
from compexp_dist.errors import InputError
from compexp_dist.jobs.runs import Run
from compexp_dist.json_values import Json
from compexp_dist.kinds.registry import KINDS, report_of
from compexp_dist.reports import summaries
from compexp_dist.reports.page import Code

_CASES_IN_FULL = 6


def report(
    store: str | Path,
    output: str | Path | None = None,
    *,
    figures: str | Path | None = None,
    format: str = "png",
    case: int | None = None,
    confidence: float = 0.95,
    partial: bool = False,
) -> list[str]:
    """Write the HTML page of a store or a model, and return the files that were written.

    `figures` is a folder for each plot as a file of its own, in the `format` "png" or "svg".
    """
    publication = Publication(output, figures, format)
    if output is None and figures is None:
        raise InputError("give a page to write with -o, or a folder with --figures")
    run = Run.open(store, partial)
    spare_inputs(run.job.cases[0], output)
    numbers = range(len(run.job.cases)) if case is None else [check_case(run, store, case)]
    result = summary([run], confidence, numbers)
    answer = report_of(run.job.kind).answer(result["cases"][0])
    if len(numbers) > 1:
        answer = f"This job has {len(numbers):,} cases."
        answer += report_of(run.job.kind).verdict(result["cases"])
    parts = [*_results(run, result, numbers, answer), *_job(run, numbers)]
    return publication.write(f"{Path(store).name}: {run.job.kind}", answer, parts)


def _results(
    run: Run, result: Json, numbers: Sequence[int], answer: str
) -> Iterator[Block | Chart]:
    kind, cases, is_one = report_of(run.job.kind), result["cases"], len(numbers) == 1
    yield from summaries.partiality(result)
    if not is_one:
        rows = [
            {"case": number}
            | {key: shown(value).strip('"') for key, value in found["parameters"].items()}
            | (kind.headline(found) if kind.headline else {"result": kind.answer(found)})
            for number, found in zip(numbers, cases, strict=True)
        ]
        names = list(dict.fromkeys(name for row in rows for name in row))
        yield Listing(names, [[row.get(name) for name in names] for row in rows])
        yield from kind.across(cases)
    for number, found in zip(numbers[:_CASES_IN_FULL], cases, strict=False):
        if len(run.job.cases) > 1:
            yield Heading(f"Case {number}: {label(found['parameters'])}")
        yield from (block for block in kind.present(found) if block != answer)
        yield from map(Caution.of, found.get("warnings", ()))
        prefix = f"case{number}-" * (len(run.job.cases) > 1)
        for chart in kind.charts(run.result(number), found):
            yield chart._replace(name=prefix + chart.name)
    if (more := len(numbers) - _CASES_IN_FULL) > 0:
        yield (
            f"{counted(more, 'more case is', 'more cases are')} only listed; --case shows any one."
        )


def _job(run: Run, numbers: Sequence[int]) -> Iterator[Block | Code]:
    job, cases = run.job, [run.job.cases[number].settings.dumped() for number in numbers]
    common = {k: v for k, v in cases[0].items() if all(case.get(k) == v for case in cases)}
    if job.kind not in KINDS:
        yield from (Heading("The options"), as_toml(common))
        return
    own = (as_toml({k: v for k, v in case.items() if k not in common}).text for case in cases)
    tables = [f"\n[[case]]\n{text}" for text in own if len(cases) > 1]
    yield Heading("The job, with its defaults filled in")
    yield Code("\n".join([as_toml({"kind": job.kind} | common).text, *tables]))
