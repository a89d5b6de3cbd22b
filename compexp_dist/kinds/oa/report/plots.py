"""The charts of a search of orthogonal arrays."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from compexp_dist.charts import GREY, Axis, Chart, Dots, Histogram, Line, Mark, Panel
from compexp_dist.charts.designs import MOST_DOTS, projections, thinned
from compexp_dist.designs.orthogonal.candidates import Candidates
from compexp_dist.designs.orthogonal.entropy import entropy
from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.json_values import Json
from compexp_dist.kinds.oa.result import OaResult
from compexp_dist.kinds.oa.stages.linear import LinearEnumeration, MinimumAberrationSearch
from compexp_dist.ndarrays import FloatArray

_BINS = 60
_LOG_AXIS_RATIO = 20  # Errors are plotted on a log scale if they span more than this factor.
_BEST_SERIES = 1  # The colour of the best arrays.
# A sample of the other arrays has this time for its walk, and as much for its scores, by their
# cost models. The clock stops it if those are far out.
_SAMPLE_SECONDS = 2.0
_SAMPLE_DEADLINE_SECONDS = 10 * _SAMPLE_SECONDS
_MAX_SAMPLED_FROM = 500_000


class _OtherArrays(NamedTuple):
    """Arrays to plot behind the best ones, for comparison."""

    scores: FloatArray  # (array, 2): the mindist and the entropy
    label: str


def at_first_theta(aggregate: Json) -> str:
    """Words that say which theta `best` is for, after a space, if there are several rankings."""
    return f" at theta = {aggregate['theta'][0]:g}" if "by_theta" in aggregate else ""


def charts(result: OaResult, aggregate: Json) -> Iterator[Chart]:
    recommended = result.recommended(aggregate)
    if recommended is None:
        return
    title = f"The best array{at_first_theta(aggregate)}"
    yield projections(title, result.design(recommended.choice), result.space, shaded=True)

    scored = sum(aggregate["distribution"]["counts"])
    if scored > 1 or (scored == 1 and aggregate["family"] == "linear"):
        yield _distribution_chart(aggregate)

    has_entropy = any(leader["entropy"] is not None for leader in aggregate["best"])
    is_named_array = "name" in aggregate
    if has_entropy and not is_named_array:
        yield _distance_determinant_chart(result, aggregate)


def _distribution_chart(aggregate: Json) -> Chart:
    rank_by = aggregate["rank_by"]
    values = np.array(aggregate["distribution"]["values"], np.float64)  # In rising order.
    counts = np.array(aggregate["distribution"]["counts"], np.float64)
    is_wide = values[0] > 0 and values[-1] > _LOG_AXIS_RATIO * values[0]
    is_log = rank_by in ("eise", "imse") and is_wide
    heights, edges = np.histogram(np.log(values) if is_log else values, _BINS, weights=counts)
    marks: list[Mark] = [Histogram(np.exp(edges) if is_log else edges, heights.tolist())]
    best = aggregate["best"][0].get(rank_by)
    if best is not None:
        marks.append(Line([best, best], [0, heights.max()], "the best", _BEST_SERIES, dashed=True))
    label = "shortest words" if rank_by == "aberration" else rank_by
    panel = Panel(marks, Axis(label, is_log), Axis("count"))
    caption = (
        f"Of the {round(counts.sum()):,} arrays that were scored{at_first_theta(aggregate)}: "
        "one for each class, order or translate."
    )
    return Chart("distribution", f"The distribution of {rank_by}", caption, [panel])


def _distance_determinant_chart(result: OaResult, aggregate: Json) -> Chart:
    theta = aggregate["theta"][0]
    marks: list[Mark] = []
    others = _other_arrays(result, theta)
    if others is not None and len(others.scores):
        marks.append(Dots(others.scores[:, 0], others.scores[:, 1], others.label, GREY))
    leaders = aggregate["best"]
    mindists = np.array([leader["mindist"] for leader in leaders], np.float64)
    entropies = np.array([leader["entropy"] for leader in leaders], np.float64)
    label = f"the best {len(leaders)} by {aggregate['rank_by']}"
    marks.append(Dots(mindists, entropies, label, _BEST_SERIES))
    panel = Panel(marks, Axis("mindist"), Axis(f"entropy: ln det R at theta = {theta:g}"))
    caption = "Arrays towards the top right are better by both."
    return Chart("distance-determinant", "Distance against determinant", caption, [panel])


def _other_arrays(result: OaResult, theta: float) -> _OtherArrays | None:
    """The kept scores, or else a fresh sample. Only a visit to every linear array has either."""
    method = result.case.method
    if not isinstance(method, LinearEnumeration) or isinstance(method, MinimumAberrationSearch):
        return None
    if not result.case.settings.keep_scores:
        return _sample_arrays(method.search.candidates, theta)
    _, rows = result.scores()
    # A row begins with the generator, the strength, the mindist and the first theta's entropy.
    scores = np.array([row[2:4] for row in rows], np.float64).reshape(-1, 2)
    return _OtherArrays(scores[thinned(len(scores))], "the others")


def _sample_arrays(candidates: Candidates, theta: float) -> _OtherArrays:
    """Walk the search again for a short while, and score arrays at even steps along it."""
    seconds_per_array = Scoring("entropy", (theta,), 1).seconds(candidates.spec)
    sample_size = min(MOST_DOTS, _SAMPLE_SECONDS / seconds_per_array)
    population = min(candidates.estimated_classes * candidates.translates, _MAX_SAMPLED_FROM)
    stride = math.ceil(population / sample_size) or 1
    most_walked = 2 * population + sample_size  # The population is only an estimate.
    deadline = time.monotonic() + _SAMPLE_DEADLINE_SECONDS

    batches = [np.empty((0, 2))]
    walked = 0
    label = "a sample of the first that were searched"
    with suppress(TooHardError):
        for arrays, _ in candidates.chunks(patience=int(1e9 * _SAMPLE_SECONDS)):  # Nanoseconds.
            sample = arrays[np.arange(-walked % stride, len(arrays), stride)]
            if len(sample):
                batches.append(np.column_stack([spacing(sample).mindist, entropy(sample, theta)]))
            walked += len(arrays)
            if walked > most_walked or time.monotonic() > deadline:
                break
        else:  # The walk has reached its end.
            label = "a sample of the others" if stride > 1 else "the others"
    return _OtherArrays(np.vstack(batches), label)
