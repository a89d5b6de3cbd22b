"""A design in the user's terms: what it is, how good it is, and its runs."""

from collections.abc import Sequence

import numpy as np

from compexp_dist.blocks import Block, Figure, Listing, counted, figure
from compexp_dist.criteria.catalogue import CRITERIA
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.reports import arrays
from compexp_dist.space import Space

_ELLIPSIS = Figure("...")
_PLAINER_MEANINGS = {"centered_l2": "distance from a uniform spread"}


def present(summary: Json) -> list[Block]:
    opening = f"{answer(summary)} {summary['origin']}".rstrip()
    return [opening, *comparison(summary)]


def answer(summary: Json) -> str:
    """What a design is, and how well its runs are spaced, in a sentence or two."""
    factors = len(summary["factors"])
    if "blocks" in summary:
        factors -= 1  # The blocks have a column too.
    size = f"{counted(summary['runs'], 'run')} in {counted(factors, 'factor')}"
    if summary["existing"]:
        size += f", to add to {summary['existing']:,} that exist"
    text = f"The result is {summary['design']} of {size}."
    if "array" in summary:
        return f"{text} {arrays.about_resolution(summary['array'])}"
    if spacing := _spacing_sentence(summary):
        text += f" {spacing}"
    return text


def _spacing_sentence(summary: Json) -> str | None:
    """How a design's least distance compares with a random design's, if it has been measured."""
    mindist = summary["criteria"].get("mindist")
    if not mindist or mindist["value"] is None:
        return None
    if summary["baseline"] == "allowed points":
        baseline = "a random design of its size that meets the constraints"
    else:
        baseline = "a random Latin hypercube of its size"

    if not mindist["value"]:
        return "Some of its runs are repeated."
    if not mindist["random"]:
        return f"No run is repeated, as some usually are in {baseline}."
    if mindist["value"] < 0.95 * mindist["random"]:  # Above that, the ratio rounds to about 1.
        return f"Its two closest runs are closer together than in {baseline}."
    ratio = figure(mindist["value"] / mindist["random"], digits=2)
    return f"Its two closest runs are {ratio} times as far apart as in {baseline}."


def comparison(summary: Json) -> list[Block]:
    """A table of a design's criteria beside those of a random design, or of an array's aliases."""
    if "array" in summary:
        return arrays.aliases(summary["array"])
    rows = []
    for name, scores in summary["criteria"].items():
        if scores["value"] is None:
            continue
        criterion = CRITERIA[name]
        random_score = None if scores["random"] is None else figure(scores["random"])
        better = "higher" if criterion.maximise else "lower"
        meaning = _PLAINER_MEANINGS.get(name, criterion.meaning)
        rows.append([name, figure(scores["value"]), random_score, better, meaning])
    if not rows:
        return []
    return [Listing(["criterion", "design", "random", "better", "meaning"], rows)]


def runs(space: Space, design: FloatArray, most_runs: int, most_factors: int) -> Listing:
    """A table of a design's runs in the user's units, numbered from 1.

    Of more than `most_runs`, it has the first and the last. Of the factors, it has the first.
    """
    indices = np.arange(len(design))
    has_gap = len(design) > most_runs
    tail_rows = most_runs // 2
    head_rows = tail_rows - 1  # The ellipsis takes a row.
    if has_gap:
        indices = np.concatenate([indices[:head_rows], indices[-tail_rows:]])

    headings = ["run", *(factor.heading for factor in space.factors[:most_factors])]
    columns: list[Sequence[object]] = [(indices + 1).tolist()]
    columns += [_cells(values) for values in space.columns(design[indices])[:most_factors]]
    if len(space) > most_factors:
        headings.append(_ELLIPSIS)
        columns.append([_ELLIPSIS] * len(indices))

    rows = [list(row) for row in zip(*columns, strict=True)]
    if has_gap:
        rows.insert(head_rows, [_ELLIPSIS] * len(headings))
    return Listing(headings, rows)


def _cells(values: Array) -> list[object]:
    """The cells of one factor's column. Numbers have no separators.

    Floats have six significant digits beyond those that they all share, so that they differ.
    """
    if values.dtype == object:  # Categories.
        return [str(value) for value in values.tolist()]
    if values.dtype.kind != "f":
        return [Figure(value) for value in values.tolist()]
    magnitude = np.abs(values).max()
    span = np.ptp(values)
    shared_digits = max(int(np.log10(magnitude / span)), 0) if span else 9
    digits = min(6 + shared_digits, 17)  # A float has no more than that.
    return [Figure(f"{value:.{digits}g}") for value in values.tolist()]
