"""The effects of the factors of a planned experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from compexp_dist.api.inputs import JobOrStore, Range, inputs_of
from compexp_dist.api.publishing import published, title_with_source
from compexp_dist.api.run_selection import select_runs
from compexp_dist.api.simulation import Simulation
from compexp_dist.api.stored_runs import in_declared_scope, read_sources, sources_in
from compexp_dist.api.views import ResultDict
from compexp_dist.blocks import counted
from compexp_dist.dataset import Dataset
from compexp_dist.engine import blas
from compexp_dist.errors import InputError, check_confidence, log_warning, suggestion
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords
from compexp_dist.regression.analysis import Analysis
from compexp_dist.regression.experiment import Experiment
from compexp_dist.regression.signal_to_noise import GOALS
from compexp_dist.reports.contents import Contents, Section
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.tables.designs import BLOCK, Inputs
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.names import ColumnNames
from compexp_dist.tables.reading import Source, path_of
from compexp_dist.tables.runs import ChosenRuns, ColumnSpec, read_runs, response_names
from compexp_dist.tables.selection import Codes, Selection, Where
from compexp_dist.tables.table import Table

_MOST_RUNS = 5000


@naming_keywords
def effects(
    runs: Source | Simulation | Sequence[Source | Simulation],
    response: str | Sequence[str],
    *,
    model: str | Sequence[str] | None = None,
    block: str | None = None,
    signal_to_noise: str | None = None,
    confidence: float = 0.95,
    inputs: Sequence[str] | None = None,
    ranges: Mapping[str, Range] | None = None,
    factors: JobOrStore | None = None,
    missing: Codes | None = None,
    where: Where | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    report: str | Path | None = None,
    figures: str | Path | None = None,
    format: str = "png",
) -> ResultDict:
    """Analyse a factorial design, a Taguchi array or a response surface.

    Parameters
    ----------
    runs
        As for `fit`.
    response
        The column to analyse, or several.
    model
        "linear", "interactions", "quadratic", or terms such as ["a", "b", "a:b", "a^2"]. By
        default it has every order of terms that the runs can estimate whole.
    block
        The column of each run's block. By default it is one named block, if there is one.
    signal_to_noise
        Analyse Taguchi's ratio of each run's repeats instead: "larger", "smaller" or "nominal".
        Several responses are then repeats of one.
    confidence
        The level of the intervals, and of the tests.
    inputs, ranges, factors, missing, where, delimiter, decimal, sheet
        As for `fit`. Of a range, only a log scale counts.
    report, figures, format
        An HTML page to write, a folder for each plot, and their format: "png" or "svg".

    Returns
    -------
    dict
        `effects` has each term's `effect`, whether it is `active`, and its `aliases`. `anova` has
        the analysis of variance. For several responses, `outputs` has all this for each.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> runs = {"a": [1, 2, 1, 2], "b": [5, 5, 9, 9], "y": [10, 14, 11, 17]}
    >>> round(cx.effects(runs, "y")["effects"]["a"]["effect"], 6)
    5.0
    """
    check_confidence(confidence)
    if signal_to_noise not in (None, *GOALS):
        remedy = suggestion(str(signal_to_noise), GOALS)
        raise InputError(f'there is no signal-to-noise ratio "{signal_to_noise}"; {remedy}')
    paths = [path for path in map(path_of, sources_in(runs)) if path]
    if report is not None and Path(report).resolve() in map(Path.resolve, paths):
        raise InputError(f"{report} holds the runs, which would be lost; choose another name")

    declared = replace(inputs_of(inputs, ranges, factors), lists_values=True)
    limits = Limits(None if where else _MOST_RUNS, f"the limit is {_MOST_RUNS:,} runs")
    source = read_sources(runs, Dialect(delimiter, decimal, sheet), limits, declared)
    chosen, block = _chosen_runs(source, response, block, declared, Selection.of(missing, where))
    outputs = list(chosen.dataset.outputs)
    groups = [outputs] if signal_to_noise else [[name] for name in outputs]

    analyses, results = [], []
    for names in groups:
        warnings: list[str] = []
        experiment = _experiment(chosen.dataset, names, block, warnings)
        if signal_to_noise and not experiment.is_repeated:
            experiment = experiment.without_blocks()  # Each block may hold one of the repeats.
        repeats = experiment.repeats() if experiment.is_repeated else None
        if signal_to_noise:
            if not repeats:
                raise InputError(
                    "a signal-to-noise ratio needs repeated runs; leave the noise factors out "
                    "with --inputs, or name each column of repeats in --response"
                )
            experiment = experiment.of_ratios(signal_to_noise)
        with blas.one_thread():
            analysis = Analysis(experiment.without_copies(warnings.append), model, confidence)
            summary = analysis.summary()
        warnings += analysis.warnings()
        for warning in warnings:
            log_warning(warning if len(groups) == 1 else f"{names[0]}: {warning}")
        analyses.append(analysis)
        results.append(
            {"response": ", ".join(names), "signal_to_noise": signal_to_noise, **summary}
            | {"repeats": repeats}
            | {"roles": chosen.roles, "warnings": chosen.guesses + warnings}
        )

    title = title_with_source("Effects", *paths)

    def contents() -> Contents:
        sections = list(map(_section, analyses, results))
        return Contents.of_outputs(title, sections, lambda: " ".join(s.answer for s in sections))

    by_output = {"outputs": {result["response"]: result for result in results}}
    whole = results[0] if len(results) == 1 else by_output
    return published(whole, contents, report, figures, format)


def _chosen_runs(
    source: Dataset | Table,
    response: str | Sequence[str],
    block: str | None,
    declared: Inputs,
    selection: Selection,
) -> tuple[ChosenRuns, str | None]:
    """The runs, among whose factors is the column of blocks if there is one, and its name."""
    if isinstance(source, Dataset):
        source, declared = in_declared_scope(source, declared)
        names = ColumnNames(source.origin.source, list(source.columns()))
        response = response or list(source.outputs)
    else:
        names = source.column_names
    responses = response_names(response, names)
    if block is None and names.has(BLOCK) and names.find(BLOCK) not in names.find_each(responses):
        block = BLOCK
    if block is not None:
        column = names.find(block)
        block = names.names[column]
        if declared.named and column not in names.find_each(declared.named):
            declared = replace(declared, names=[*declared.named, block])
        if isinstance(source, Table):
            blocks = Category.seen(block, list(dict.fromkeys(filter(None, source.columns[column]))))
            declared = replace(declared, ranges=[*declared.ranges, blocks])

    spec = ColumnSpec(responses, declared, selection)
    chosen = select_runs(source, spec) if isinstance(source, Dataset) else read_runs(source, spec)
    for role in chosen.roles:
        if role["column"] == block:
            role |= {"role": BLOCK, "reason": ""}
    return chosen, block


def _experiment(
    dataset: Dataset, names: Sequence[str], block: str | None, warnings: list[str]
) -> Experiment:
    """The runs that have a response. Each of these outputs gives one."""
    for name in names:
        if dataset.outputs[name].along:
            raise InputError(f"{name} is a curve, and effects are those of a number")
    responses = np.concatenate([dataset.outputs[name].values for name in names])
    values = np.tile(dataset.values, (len(names), 1))
    is_factor = np.array([name != block for name in dataset.space.names])
    space = Space(tuple(factor for factor in dataset.space if factor.name != block))
    blocks = np.zeros(len(values)) if is_factor.all() else values[:, is_factor.argmin()]
    is_known = ~np.isnan(responses)
    if not is_known.all():
        rows = np.unique(np.flatnonzero(~is_known) % len(dataset))
        count = counted(int((~is_known).sum()), "response is", "responses are")
        warnings.append(f"{dataset.origin.locate(rows)}: {count} missing; the others are fitted")
    experiment = Experiment(space, values[:, is_factor], blocks, responses).only(is_known)
    if len(experiment.responses) > _MOST_RUNS:
        raise InputError(f"there are {is_known.sum():,} runs, and the limit is {_MOST_RUNS:,}")
    return experiment.without_constants(warnings.append)


def _section(analysis: Analysis, result: Json) -> Section:
    from compexp_dist.reports.effects import answer, details, present
    from compexp_dist.reports.effects.plots import charts

    drawn = charts(analysis, result)
    section = Section.of(
        answer(result), details(result), present(result), drawn, result["warnings"]
    )
    return replace(section, response=result["response"])
