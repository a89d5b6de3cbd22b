"""The design that a store's answer is about, and the command that exports it."""

import itertools
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.api.design import Design
from compexp_dist.blocks import Block, Caution, Code, Heading
from compexp_dist.criteria.catalogue import DEFAULT_THETA
from compexp_dist.jobs.stored_job import StoredJob, heading
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import ExportOptions, Result
from compexp_dist.kinds.registry import report_of
from compexp_dist.reports import overview

_MOST_CASES = 20
_FUNCTIONS_UNHEEDED = "The random designs need not meet the constraints that are functions."


def design_of(
    result: Result[Any], aggregate: Json, choice: ExportOptions | None = None
) -> Design | None:
    """The recommended one, unless there is a `choice`."""
    if (about := result.recommended(aggregate)) is None:
        return None
    case, about = result.case, about._replace(choice=choice or about.choice)
    unit = about.choice.in_order(result.design(about.choice), case)
    existing = np.reshape(case.inputs.get("existing", ()), (-1, len(case.space)))
    theta = float(np.ravel(getattr(case.settings, "theta", DEFAULT_THETA))[0])
    return Design._of(unit, case.space, case.seed, aggregate, about, existing, theta)


def opening(run: StoredJob, number: int, design: Design, store: str | Path) -> list[Block]:
    """The answer in a sentence, how the design compares, and how to get it."""
    summary, about = design.summary, design._about
    lead = overview.answer(summary)
    blocks: list[Block] = [lead, about.origin]
    if not about.is_answer:
        blocks = [report_of(run.job.kind).answer(design.result), f"{lead} {about.origin}".rstrip()]
    blocks += overview.comparison(summary)
    blocks += map(Caution, report_of(run.job.kind).notes(design.result))
    if any(key.startswith("constraints") for key in run.job.cases[number].inputs):
        blocks.append(_FUNCTIONS_UNHEEDED)
    options = {"case": number if run.job.cases[1:] else None} | vars(about.choice)
    words = [w for key, v in options.items() if v is not None for w in (f"--{key}", str(v))]
    words += ["--partial"] * (not heading([run])["complete"])
    stem, taken = "design" + f"-{number}" * bool(run.job.cases[1:]), run.job.cases[number].files
    names = (f"{'new-' * n}{stem}.csv" for n in itertools.count())
    name = next(name for name in names if all(Path(file).name != name for file in taken))
    command = shlex.join(["compexp", "export", str(store), *words, "-o", name])
    return [*blocks, "This writes its runs, in your units:", Code(command, is_command=True)]


def openings(store: str | Path, aggregate: Json) -> dict[int, list[Block]]:
    """Of the first cases of a store that have a design, each with a heading for what follows."""
    run, found = StoredJob.open(store), {}
    for number, case in enumerate(aggregate["cases"][:_MOST_CASES]):
        if (design := design_of(run.result(number), case)) is not None:
            found[number] = [*opening(run, number, design, store), Heading("Diagnostics")]
    return found
