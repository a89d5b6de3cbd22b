"""A simulator's runs, in words, tables and charts."""

import os
from collections.abc import Sequence
from pathlib import Path

from compexp_dist.acquisition.goals import Objective
from compexp_dist.blocks import Block, Caution, Code, Listing, counted, span_in_words
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.model.report.probability import answer as probability_in_words
from compexp_dist.kinds.optimize.report import sampling_notes
from compexp_dist.kinds.simulate.report import optimum, probability
from compexp_dist.kinds.simulate.report.plots import charts
from compexp_dist.settings.goals import objectives_in

_MOST_LOG_LINES, _MOST_NAMED_RUNS = 5, 6


def _objectives(result: Json) -> tuple[Objective, ...]:
    return objectives_in(result["goal"] or {})


def answer(result: Json) -> str:
    if reliability := result.get("reliability"):
        return f"{probability_in_words(reliability)} {_about_count(result)}"
    return f"{optimum.answer(result, _objectives(result))} {_about_count(result)}".lstrip()


def details(result: Json) -> list[Block]:
    if result.get("reliability"):
        return probability.details(result)
    blocks = optimum.margins(result) + optimum.about_noise(result, _objectives(result))
    if passed_over := result.get("passed_over"):
        runs = _runs_of({"runs": passed_over, "count": len(passed_over)})
        blocks.append(
            Caution(
                f"The answer leaves out {runs} that would have been part of it, but failed for "
                "want of another output. If that does not matter, take it out of outputs, and run "
                "the job again."
            )
        )
    elif result.get("closest") and result["runs"] == result["budget"] and result["goal"]:
        blocks.append(
            Caution(
                "The search has ended without a run that meets the limits. Raise the budget, or "
                "start a job with wider ranges or limits from this store."
            )
        )
    return blocks


def _about_count(result: Json) -> str:
    reused = result.get("reused")
    if not reused:
        return _about_own_runs(result)
    if not result["budget"]:
        return f"{counted(reused, 'earlier run is', 'earlier runs are')} reused, and none is made."
    return (
        f"{_about_own_runs(result)} {counted(reused, 'earlier run is', 'earlier runs are')} reused."
    )


def _about_own_runs(result: Json) -> str:
    runs, failed = result["runs"], result["failed"]
    text = f"{counted(runs, 'run is', 'runs are')} done"
    if runs < result["budget"]:
        text += f" of {result['budget']:,}"
    if failed:
        return f"{text}, and {failed:,} of them failed."
    return f"{text}, and none failed." if runs else f"{text}."


def present(result: Json) -> list[Block]:
    blocks = [answer(result), *tables(result)]
    if sources := result["sources"]:
        names = ["taken from", "runs", "failed", "outside the ranges or constraints"]
        blocks.append(Listing(names, [list(source.values()) for source in sources]))
        if any(source["failed"] for source in sources):
            blocks.append(
                "A failed run is not made again either, unless its entry in start_from has "
                "failed = false."
            )
    for group in (*result["unrecorded"], *result["unkept"]):
        blocks.append(Caution(f"In {_runs_of(group)}, {group['cause']}."))
    blocks += map(Caution, sampling_notes(result))
    if count := result["left_processes"]:
        blocks.append(
            Caution.of(
                f"{counted(count, 'run')} left processes running, which were ended and are named "
                "in the log; if they were still computing, make the program wait for them"
            )
        )
    for failure in result["failures"]:
        blocks += _about_failure(failure)
    return blocks


def _about_outputs(result: Json) -> list[Block]:
    rows, cautions = [], []
    for name, spread in result["outputs"].items():
        heading = optimum.heading(name, result)
        if along := spread.get("along"):
            first, last = spread["span"]
            heading += f", for {along} = {span_in_words(first, last)}"
        rows.append([heading, *(spread[key] for key in ("count", "min", "median", "max"))])
        if along and spread["short"]["count"]:
            text = f"In {_runs_of(spread['short'])}, {name} covers less of {along} than in most."
            cautions.append(Caution(f"{text} It is not extended."))
    if not rows:
        return []
    return [Listing(["output", "runs", "least", "median", "greatest"], rows), *cautions]


def _numbers_of(group: Json) -> str:
    numbers = join_names(map(str, group["runs"][:_MOST_NAMED_RUNS]))
    return f"{numbers}, ..." if group["count"] > _MOST_NAMED_RUNS else numbers


def _runs_of(group: Json) -> str:
    return f"{counted(group['count'], 'run')} (run {_numbers_of(group)})"


def _about_failure(failure: Json) -> list[Block]:
    numbers = _numbers_of(failure)
    text = f"{counted(failure['count'], 'run')} failed with: {failure['cause']} (run {numbers})."
    blocks: list[Block] = [text]
    if lines := failure["log"].splitlines()[-_MOST_LOG_LINES:]:
        blocks = [f"{text} The first ended with:", Code("\n  ".join(lines), is_command=True)]
    if folder := failure["folder"]:
        blocks.append(f"Its folder is {folder.removeprefix(f'{Path.cwd()}{os.sep}')}.")
    return blocks


def title(results: Sequence[Json]) -> str:
    result = results[0]
    if result.get("reliability"):
        return "Probability of failure"
    if "front" in result:
        return "Pareto front"
    if result["best"] or result.get("closest"):
        return "Search for the best run"
    return "Runs of the simulator"


def tables(result: Json) -> list[Block]:
    """What follows the answer, but for the sources of the runs and their failures."""
    front = optimum.front_table(result, _objectives(result))
    return [*details(result), *front, *_about_outputs(result)]


REPORT = Report(
    present,
    answer,
    lambda stored, result: charts(stored.runs, stored.run_labels, result),
    title,
    details=tables,
)
