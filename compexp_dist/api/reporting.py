"""A store as a page: the answer, then the plots, then the job."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from compexp_dist.api.design import Design
from compexp_dist.api.publishing import Publication, as_toml
from compexp_dist.api.recommending import design_of, opening
from compexp_dist.api.results import check_case, refuse_overwrite, summary
from compexp_dist.blocks import Block, Caution, Code, Heading, Listing, counted, label, shown
from compexp_dist.charts import Chart
from compexp_dist.errors import InputError
from compexp_dist.jobs.stored_job import StoredJob
from compexp_dist.json_values import Json
from compexp_dist.kinds.registry import KINDS, report_of
from compexp_dist.reports import overview, summaries

_CASES_IN_FULL = 6
_RUNS, _FACTORS, _CELLS = 200, 50, 2000  # Of a design's table.
_OF_DESIGN = ("design", "margins")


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
    """Write one page with the answer, the runs and the plots.

    Parameters
    ----------
    store
        The store of a job or a model.
    output
        The HTML file.
    figures, format
        A folder for each plot as a file of its own, and their format: "png" or "svg".
    case
        Only this case, from 0.
    confidence
        The level of the intervals.
    partial
        Accept a store that is not finished.

    Returns
    -------
    list of str
        The files that it wrote.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> job = {"kind": "oa", "levels": 3, "runs": 9, "factors": {"t": (300, 400), "p": (1, 3)}}
    >>> _ = cx.graph(job, "oven.zarr").compute()
    >>> cx.report("oven.zarr", "oven.html")
    ['oven.html']
    """
    publication = Publication(output, figures, format)
    if output is None and figures is None:
        raise InputError("give a page to write with -o, or a folder with --figures")
    run = StoredJob.open(store, partial, for_reading=True)
    refuse_overwrite(run.job.cases[0], output)
    numbers = range(len(run.job.cases)) if case is None else [check_case(run, store, case)]
    result = summary([run], confidence, numbers)
    answer, *parts = _results(run, store, result, numbers)
    parts = [*summaries.partiality(result), *parts, *_job(run, numbers)]
    return publication.write(f"{Path(store).name}: {run.job.kind}", str(answer), parts)


def _results(
    run: StoredJob, store: str | Path, result: Json, numbers: Sequence[int]
) -> Iterator[Block | Chart]:
    """The answer comes first."""
    kind, cases = report_of(run.job.kind), result["cases"]
    if len(numbers) > 1:
        yield f"This job has {len(numbers):,} cases.{kind.verdict(cases)}"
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
        answer, *parts = _case(run, store, number, found)
        title = [Heading(f"Case {number}: {label(found['parameters'])}")] * bool(run.job.cases[1:])
        yield from [*title, answer] if len(numbers) > 1 else [answer, *title]
        prefix = f"case{number}-" * (len(run.job.cases) > 1)
        yield from (p._replace(name=prefix + p.name) if isinstance(p, Chart) else p for p in parts)
    if (more := len(numbers) - _CASES_IN_FULL) > 0:
        yield (
            f"{counted(more, 'more case is', 'more cases are')} only listed; --case shows any one."
        )


def _case(run: StoredJob, store: str | Path, number: int, found: Json) -> Iterator[Block | Chart]:
    """Its answer, its design if it has one, and then how that was found."""
    kind, result = report_of(run.job.kind), run.result(number)
    charts, design = list(kind.charts(result, found)), design_of(result, found)
    first = [kind.answer(found)] if design is None else opening(run, number, design, store)
    yield from first
    if design is not None:
        yield from _runs(design)
        yield from (chart for chart in charts if chart.name in _OF_DESIGN)
        yield Heading("Diagnostics")
        charts = [chart for chart in charts if chart.name not in _OF_DESIGN]
    yield from (block for block in kind.present(found) if block not in first)
    yield from map(Caution.of, found.get("warnings", ()))
    yield from charts


def _runs(design: Design) -> Iterator[Block]:
    yield Heading("The runs")
    factors = min(len(design.names), _FACTORS)
    yield overview.runs(design._space, design.unit, min(_RUNS, _CELLS // factors), factors)


def _job(run: StoredJob, numbers: Sequence[int]) -> Iterator[Block]:
    job, cases = run.job, [run.job.cases[number].settings.dumped() for number in numbers]
    common = {k: v for k, v in cases[0].items() if all(case.get(k) == v for case in cases)}
    if job.kind not in KINDS:
        yield from (Heading("The options"), as_toml(common))
        return
    own = (as_toml({k: v for k, v in case.items() if k not in common}).text for case in cases)
    tables = [f"\n[[case]]\n{text}" for text in own if len(cases) > 1]
    yield Heading("The job, with its defaults filled in")
    yield Code("\n".join([as_toml({"kind": job.kind} | common).text, *tables]))
