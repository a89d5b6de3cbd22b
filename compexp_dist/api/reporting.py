"""A store as a page: the answer, then the plots, then the job."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from compexp_dist.api.design import Design
from compexp_dist.api.publishing import Publication, as_toml, title_with_source
from compexp_dist.api.recommending import design_of, opening
from compexp_dist.api.results import case_numbers, refuse_overwrite, store_names, summary
from compexp_dist.blocks import Block, Code, Heading, Listing, counted, label, shown
from compexp_dist.charts import Chart
from compexp_dist.engine.storage.objects import MEMORY
from compexp_dist.errors import InputError, join_names
from compexp_dist.jobs.stored_job import StoredJob, Stores
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.kinds.registry import KINDS, report_of
from compexp_dist.reports import overview, summaries
from compexp_dist.reports.contents import Contents, Part, Section
from compexp_dist.space.factors import with_unit

_CASES_IN_FULL, _OUTPUTS_IN_FULL = 6, 20
# The limits of the table of a design's runs.
_MOST_RUNS = 200
_MOST_FACTORS = 50
_MOST_CELLS = 2000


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
    if output is None and figures is None:
        raise InputError("give a page to write with --output, or a folder with --figures")
    stored = StoredJob.open_all(store, partial, for_reading=True)
    refuse_overwrite(stored.job.cases[0], output)
    publication = Publication(output, figures, format)
    numbers = case_numbers(stored, store, case)
    return publication.write(
        contents_of(stored, store, summary(stored, confidence, numbers), numbers)
    )


def contents_of(stored: StoredJob, store: Stores, result: Json, numbers: Sequence[int]) -> Contents:
    """The page of these cases, which are those of the result."""
    kind_report, cases = report_of(stored.job.kind), result["cases"]
    is_by_output = _is_by_output(stored)
    most = _OUTPUTS_IN_FULL if is_by_output else _CASES_IN_FULL
    sections = []
    for number, aggregate in zip(numbers[:most], cases, strict=False):
        section = _section(stored, store, number, aggregate)
        if len(stored.job.cases) > 1:
            heading = f"Case {number}: {label(aggregate['parameters'])}"
            if is_by_output:
                heading = _output_heading(stored, number)
            section = replace(section, heading=heading, case=number)
        sections.append(section)

    answer = sections[0].answer
    across: list[Part] = [*summaries.partiality(result)]
    if len(cases) > 1:
        answer = kind_report.verdict(cases) or _about_cases(cases)
        across += kind_report.across(cases)
        across.append(_cases_table(stored, dict(zip(numbers, cases, strict=True))))
    if len(cases) > most:
        more_cases_are = counted(len(cases) - most, "more case is", "more cases are")
        across.append(f"{more_cases_are} only listed; --case shows any one.")

    names = [name for name in store_names(store) if not name.startswith(MEMORY)]
    first = stored.job.cases[numbers[0]]
    title = first.settings.title or title_with_source(kind_report.title(cases), *names)
    if title_of_runs := first.inputs.get("title"):  # A model has it.
        title = f"{title_of_runs}: {kind_report.title(cases)}"
    return Contents(title, answer, sections, across, _job_listing(stored, numbers))


def _is_by_output(stored: StoredJob) -> bool:
    """Whether each case is an output, as in the store of a model."""
    return all(list(parameters) == ["response"] for parameters in stored.job.parameters)


def _about_cases(cases: Sequence[Json]) -> str:
    keys = dict.fromkeys(key for case in cases for key in case["parameters"])
    varied = f", which vary {join_names(keys)}" if keys else ""
    return f"The table has the result of each of {len(cases):,} cases{varied}."


def _output_heading(stored: StoredJob, number: int) -> str:
    unit = stored.job.cases[number].inputs.get("unit")
    return with_unit(stored.job.parameters[number]["response"], unit)


def _cases_table(stored: StoredJob, aggregates: dict[int, Json]) -> Listing:
    kind_report, is_by_output = report_of(stored.job.kind), _is_by_output(stored)
    rows = []
    for number, aggregate in aggregates.items():
        row: Json = {"case": number}
        for key, value in aggregate["parameters"].items():
            row[key] = shown(value).strip('"')
        if is_by_output:
            row = {"output": _output_heading(stored, number)}
        if kind_report.headline:
            row |= kind_report.headline(aggregate)
        else:
            row["result"] = kind_report.answer(aggregate)
        rows.append(row)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    return Listing(columns, [[row.get(column) for column in columns] for row in rows])


def _section(stored: StoredJob, store: Stores, number: int, aggregate: Json) -> Section:
    """A case's answer, its design if it has one, and then how that was found."""
    kind_report = report_of(stored.job.kind)
    result = stored.result(number)
    charts = list(kind_report.charts(result, aggregate))
    answer: Block = kind_report.answer(aggregate)
    details = kind_report.details(aggregate)
    design = design_of(result, aggregate)
    if design is not None:
        answer, *about_design = opening(stored, number, design, store)
        details += [*about_design, Heading("The runs"), _runs_table(design)]
        charts = _with_design_first(charts)
    blocks, warnings = kind_report.present(aggregate), aggregate.get("warnings", ())
    section = Section.of(str(answer), details, blocks, charts, warnings)
    return replace(section, response=aggregate.get("response"))


def _with_design_first(charts: list[Chart]) -> list[Chart]:
    """The design is the answer, unless the job has asked another question."""
    is_answered = any(chart.role == "answer" for chart in charts)
    roles: Json = {"design": "finding" if is_answered else "answer", "margins": "finding"}
    return [chart._replace(role=roles.get(chart.name, chart.role)) for chart in charts]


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
