"""A store as a page: the answer, then the plots, then the job."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from compexp_dist.api.design import Design
from compexp_dist.api.publishing import Publication, as_toml
from compexp_dist.api.recommending import design_of, opening
from compexp_dist.api.results import case_numbers, refuse_overwrite, store_names, summary
from compexp_dist.blocks import Block, Caution, Code, Heading, Listing, counted, label, shown
from compexp_dist.charts import ANSWER, Chart
from compexp_dist.errors import InputError
from compexp_dist.jobs.stored_job import StoredJob, Stores
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.registry import KINDS, report_of
from compexp_dist.reports import overview, summaries

_CASES_IN_FULL = 6
# The limits of the table of a design's runs.
_MOST_RUNS = 200
_MOST_FACTORS = 50
_MOST_CELLS = 2000
# The charts that show the design itself, and so come before the diagnostics.
_DESIGN_CHARTS = ("design", "margins")


@naming_keywords
def report(
    store: Stores,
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
        The store of a job or a model, or a list of stores whose Strauss chains are pooled.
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
        raise InputError("give a page to write with --output, or a folder with --figures")
    stored = StoredJob.open_all(store, partial, for_reading=True)
    refuse_overwrite(stored.job.cases[0], output)
    numbers = case_numbers(stored, store, case)
    result = summary(stored, confidence, numbers)
    aggregates = dict(zip(numbers, result["cases"], strict=True))
    if len(aggregates) == 1:
        answer, *parts = _one_case(stored, store, numbers[0], aggregates[numbers[0]])
    else:
        answer, *parts = _several_cases(stored, store, aggregates)
    parts = [*summaries.partiality(result), *parts, *_job_listing(stored, numbers)]
    names = ", ".join(Path(name).name for name in store_names(store))
    title = stored.job.cases[numbers[0]].settings.title or f"{names}: {stored.job.kind}"
    return publication.write(title, str(answer), parts)


def _one_case(
    stored: StoredJob, store: Stores, number: int, aggregate: Json
) -> list[Block | Chart]:
    """The parts of a page about one case. The answer is the first, even before any heading."""
    parts = list(_case_parts(stored, store, number, aggregate))
    if len(stored.job.cases) == 1:
        return parts
    answer, *rest = _with_chart_prefix(parts, number)
    return [answer, _case_heading(number, aggregate), *rest]


def _several_cases(
    stored: StoredJob, store: Stores, aggregates: dict[int, Json]
) -> Iterator[Block | Chart]:
    """The answer of all the cases together, their table and charts, and the first few in full."""
    kind_report = report_of(stored.job.kind)
    cases = list(aggregates.values())
    yield f"This job has {len(cases):,} cases.{kind_report.verdict(cases)}"
    yield _cases_table(kind_report, aggregates)
    yield from kind_report.across(cases)
    for number, aggregate in list(aggregates.items())[:_CASES_IN_FULL]:
        yield _case_heading(number, aggregate)
        yield from _with_chart_prefix(_case_parts(stored, store, number, aggregate), number)
    if len(cases) > _CASES_IN_FULL:
        more_cases_are = counted(len(cases) - _CASES_IN_FULL, "more case is", "more cases are")
        yield f"{more_cases_are} only listed; --case shows any one."


def _cases_table(kind_report: Report, aggregates: dict[int, Json]) -> Listing:
    rows = []
    for number, aggregate in aggregates.items():
        row: Json = {"case": number}
        for key, value in aggregate["parameters"].items():
            row[key] = shown(value).strip('"')
        if kind_report.headline:
            row |= kind_report.headline(aggregate)
        else:
            row["result"] = kind_report.answer(aggregate)
        rows.append(row)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    return Listing(columns, [[row.get(column) for column in columns] for row in rows])


def _case_heading(number: int, aggregate: Json) -> Heading:
    return Heading(f"Case {number}: {label(aggregate['parameters'])}")


def _with_chart_prefix(parts: Iterable[Block | Chart], number: int) -> Iterator[Block | Chart]:
    """Put a case's number in the names of its charts, so that each has a file of its own."""
    for part in parts:
        if isinstance(part, Chart):
            yield part._replace(name=f"case{number}-{part.name}")
        else:
            yield part


def _case_parts(
    stored: StoredJob, store: Stores, number: int, aggregate: Json
) -> Iterator[Block | Chart]:
    """A case's answer, its design if it has one, and then how that was found."""
    kind_report = report_of(stored.job.kind)
    result = stored.result(number)
    charts = list(kind_report.charts(result, aggregate))
    design = design_of(result, aggregate)
    first_blocks: list[Block]
    if design is None:
        first_blocks = [kind_report.answer(aggregate), *kind_report.details(aggregate)]
        yield from first_blocks
        yield from (chart for chart in charts if chart.name == ANSWER)
        charts = [chart for chart in charts if chart.name != ANSWER]
    else:
        first_blocks = opening(stored, number, design, store)
        yield from first_blocks
        yield Heading("The runs")
        yield _runs_table(design)
        yield from (chart for chart in charts if chart.name in _DESIGN_CHARTS)
        yield Heading("Diagnostics")
        charts = [chart for chart in charts if chart.name not in _DESIGN_CHARTS]
    yield from (block for block in kind_report.present(aggregate) if block not in first_blocks)
    yield from map(Caution.of, aggregate.get("warnings", ()))
    yield from charts


def _runs_table(design: Design) -> Listing:
    most_factors = min(len(design.names), _MOST_FACTORS)
    most_runs = min(_MOST_RUNS, _MOST_CELLS // most_factors)
    return overview.runs(design._space, design.unit, most_runs, most_factors)


def _job_listing(stored: StoredJob, numbers: Sequence[int]) -> list[Block]:
    """The settings of these cases as a job file: the keys that they share, then a table each."""
    job = stored.job
    cases = [job.cases[number].settings.dumped() for number in numbers]
    shared = {
        key: value
        for key, value in cases[0].items()
        if all(case.get(key) == value for case in cases)
    }
    if job.kind not in KINDS:  # A command made this store, from options and no job file.
        return [Heading("The options"), as_toml(shared)]
    sections = [as_toml({"kind": job.kind} | shared).text]
    if len(cases) > 1:
        for case in cases:
            varied = {key: value for key, value in case.items() if key not in shared}
            sections.append(f"[[case]]\n{as_toml(varied).text}")
    whose = "The first store's job" if stored.pooled else "The job"
    return [Heading(f"{whose}, with its defaults filled in"), Code("\n\n".join(sections))]
