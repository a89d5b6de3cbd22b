"""A simulator's runs, in words, tables and charts."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from compexp_dist.blocks import Block, Caution, Code, Listing, counted
from compexp_dist.charts import GREY, Axis, Chart, Dots, Line, Mark, Panel
from compexp_dist.charts.designs import axis_of, thinned
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Report
from compexp_dist.kinds.optimize.report import sampling_notes
from compexp_dist.kinds.simulate.result import SimulateResult
from compexp_dist.kinds.simulate.stages.shards import SimulationStage
from compexp_dist.ndarrays import Array, FloatArray

_LOG_LINES, _PAIRED, _FACTORS, _OUTPUTS, _LOG_SPAN = 5, 5, 12, 4, 50


def answer(result: Json) -> str:
    runs, failed, best = result["runs"], result["failed"], result["best"]
    text = f"{counted(runs, 'run is', 'runs are')} done" + f" of {result['budget']:,}" * (
        runs < result["budget"]
    )
    text += f", and {failed:,} of them failed." if failed else ", and none failed." if runs else "."
    if not best:
        return str(text)
    ((aim, output),) = result["goal"].items()
    at = join_names(
        f"{name} = {v:.6g}" if isinstance(v, float) else f"{name} = {v}"
        for name, v in best["point"].items()
    )
    extreme = "least" if aim == "minimize" else "greatest"
    return f"The {extreme} {output} is {best['value']:.6g}, in run {best['run']}, at {at}. {text}"


def present(result: Json) -> list[Block]:
    rows = [[name, *found.values()] for name, found in result["outputs"].items()]
    blocks: list[Block] = [answer(result)]
    blocks += [Listing(["output", "runs", "least", "median", "greatest"], rows)] * bool(rows)
    blocks += map(Caution, sampling_notes(result))
    if count := result["left_processes"]:
        blocks.append(
            Caution.of(
                f"{counted(count, 'run')} left processes running, which were ended and are named "
                "in the log; if they were still computing, make the program wait for them"
            )
        )
    for failure in result["failures"]:
        named = join_names(map(str, failure["runs"][:6])) + ", ..." * (failure["count"] > 6)
        text = f"{counted(failure['count'], 'run')} failed with: {failure['cause']} (run {named})."
        blocks.append(text + " The first ended with:" * bool(failure["log"]))
        if lines := failure["log"].splitlines()[-_LOG_LINES:]:
            blocks.append(Code("\n  ".join(lines), is_command=True))
        if folder := failure["folder"]:
            blocks.append(f"Its folder is {folder.removeprefix(f'{Path.cwd()}{os.sep}')}.")
    return blocks


def charts(stored: SimulateResult, result: Json) -> Iterator[Chart]:
    if not result["runs"]:
        return
    if result["best"]:
        yield _progress(stored, result)
    places = stored.case.space.to_unit(stored.runs["point"])
    if len(stored.case.space) > 1:
        yield _where(stored, places, result)
    for number, (name, values) in enumerate(itertools.islice(stored.outputs.items(), _OUTPUTS), 1):
        if np.isfinite(values).any():
            factors = zip(stored.case.space.factors[:_FACTORS], places.T, strict=False)
            panels = [
                Panel(_dots(stored, x, values, result), axis_of(f), _axis(name, values))
                for f, x in factors
            ]
            caption = "Each run against each factor, while the others vary too."
            yield Chart(f"output{number}", name, caption, panels, 3)


def _axis(label: str, values: FloatArray) -> Axis:
    return Axis(
        label, log=bool(np.nanmin(values) > 0 and np.nanmax(values) > _LOG_SPAN * np.nanmin(values))
    )


def _dots(stored: SimulateResult, x: Array, y: Array, result: Json) -> list[Mark]:
    runs, is_known = stored.runs, np.isfinite(y)
    is_ok, is_first = runs["status"] == SimulationStage.OK, runs["batch"] == 0
    groups = [
        ("design", GREY if result["goal"] else 0, is_ok & is_first),
        ("chosen by the model", 0, is_ok & ~is_first),
        ("failed", 1, ~is_ok),
        ("best", 2, runs["run"] == (result["best"] or {}).get("run")),
    ]
    rows = ((label, series, np.flatnonzero(own & is_known)) for label, series, own in groups)
    return [
        Dots(x[some := own[thinned(len(own))]], y[some], label, series, starred=label == "best")
        for label, series, own in rows
        if len(own)
    ]


def _progress(stored: SimulateResult, result: Json) -> Chart:
    ((aim, output),) = result["goal"].items()
    numbers, values, gains = stored.runs["run"], stored.outputs[output], stored.gains
    assert gains is not None
    best = np.maximum.accumulate(gains) * (1 if aim == "maximize" else -1)
    x, y = (
        np.repeat(numbers[is_known := np.isfinite(best)], 2)[1:],
        np.repeat(best[is_known], 2)[:-1],
    )
    marks = [Line(x, y, "best so far", 2), *_dots(stored, numbers, values, result)]
    caption = "Each run that gave a value, and the best up to it."
    return Chart(
        "progress", "The best value", caption, [Panel(marks, Axis("run"), _axis(output, values))]
    )


def _where(stored: SimulateResult, places: FloatArray, result: Json) -> Chart:
    factors = stored.case.space.factors
    pairs = itertools.combinations(range(min(len(factors), _PAIRED)), 2)
    panels = [
        Panel(
            _dots(stored, places[:, a], places[:, b], result),
            axis_of(factors[a]),
            axis_of(factors[b]),
            aspect=1,
        )
        for a, b in pairs
    ]
    caption = f"Each pair of {f'the first {_PAIRED} ' * (len(factors) > _PAIRED)}factors."
    return Chart("runs", "Where the runs went", caption, panels, 3)


REPORT = Report(present, answer, charts)
