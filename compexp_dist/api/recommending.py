"""The design that a store's answer is about, and the command that exports it."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.api.design import Design
from compexp_dist.api.results import store_names
from compexp_dist.blocks import Block, Caution, Code, Heading
from compexp_dist.criteria.catalogue import DEFAULT_THETA
from compexp_dist.jobs.stored_job import StoredJob, Stores
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import ExportOptions, Result
from compexp_dist.kinds.registry import report_of
from compexp_dist.reports import overview

_MOST_CASES = 20
_FUNCTIONS_UNHEEDED = "The random designs need not meet the constraints that are functions."


def design_of(
    result: Result[Any], aggregate: Json, choice: ExportOptions | None = None
) -> Design | None:
    """The design that a case recommends, or else the one of `choice`. None if it has none."""
    recommended = result.recommended(aggregate)
    if recommended is None:
        return None
    if choice is not None:
        recommended = recommended._replace(choice=choice)
    case = result.case
    unit = result.ordered_design(recommended.choice)
    existing = np.reshape(case.inputs.get("existing", ()), (-1, len(result.space)))
    # A kind may have no theta, one, or a list of them.
    thetas = np.ravel(getattr(case.settings, "theta", DEFAULT_THETA))
    theta = float(thetas[0])
    return Design._of(unit, result.space, case.seed, aggregate, recommended, existing, theta)


def opening(stored: StoredJob, number: int, design: Design, store: Stores) -> list[Block]:
    """The answer of a case in a sentence, how its design compares, and how to get it."""
    recommended = design._about
    kind_report = report_of(stored.job.kind)
    description = overview.answer(design.summary)
    blocks: list[Block]
    if recommended.is_answer:
        blocks = [description, recommended.origin]
    else:
        blocks = [kind_report.answer(design.result), f"{description} {recommended.origin}".rstrip()]
    blocks += overview.comparison(design.summary)
    blocks += map(Caution, kind_report.notes(design.result))
    has_functions = any(key.startswith("constraints") for key in stored.job.cases[number].inputs)
    if has_functions and recommended.fills_space:
        blocks.append(_FUNCTIONS_UNHEEDED)
    command = _export_command(stored, number, recommended.choice, store)
    return [*blocks, "This writes its runs, in your units:", Code(command, is_command=True)]


def _export_command(stored: StoredJob, number: int, choice: ExportOptions, store: Stores) -> str:
    words = ["compexp", "export", *store_names(store)]
    output = "design.csv"
    if len(stored.job.cases) > 1:
        words += ["--case", str(number)]
        output = f"design-{number}.csv"
    for option, value in vars(choice).items():
        if value is not None:
            words += [f"--{option}", str(value)]
    if not stored.heading()["complete"]:
        words.append("--partial")
    # `export` refuses to write over a table that the job reads.
    job_tables = {Path(file).name for file in stored.job.cases[number].files}
    while output in job_tables:
        output = f"new-{output}"
    return shlex.join([*words, "-o", output])


def openings(store: Stores, aggregate: Json) -> dict[int, list[Block]]:
    """The openings of a store's first cases that have a design, each with the heading after it."""
    stored = StoredJob.open_all(store, partial=True)
    blocks_by_case = {}
    for number, case in enumerate(aggregate["cases"][:_MOST_CASES]):
        design = design_of(stored.result(number), case)
        if design is not None:
            blocks = opening(stored, number, design, store)
            blocks_by_case[number] = [*blocks, Heading("Diagnostics")]
    return blocks_by_case
