"""The plots of a search."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import cast

import numpy as np

from compexp_dist.charts import GREY, Axis, Chart, Dots, Histogram, Line, Mark, Panel
from compexp_dist.charts import designs as drawing
from compexp_dist.designs.orthogonal.entropy import entropy
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.base import Choice
from compexp_dist.kinds.oa import result as results
from compexp_dist.kinds.oa.case import ArrayCase
from compexp_dist.kinds.oa.stages.scoring import Scoring
from compexp_dist.kinds.oa.stages.search import Search
from compexp_dist.ndarrays import FloatArray

_SECONDS, _MOST_PASSED, _BINS = 2.0, 500_000, 60


def charts(case: ArrayCase, accounts: StageStates, result: Json) -> Iterator[Chart]:
    if not (best := result["best"]):
        return
    name, theta = result["rank_by"], result["theta"][0]
    at = f" at theta = {theta:g}" * ("by_theta" in result)
    yield drawing.projections(
        f"The best array{at}", case.design(accounts, Choice()), case.factors, shaded=True
    )
    values, counts = (
        np.array(result["distribution"][key], np.float64) for key in ("values", "counts")
    )
    if len(values):
        is_log = name in ("eise", "imse") and values[0] > 0 and values[-1] > 20 * values[0]
        heights, edges = np.histogram(np.log(values) if is_log else values, _BINS, weights=counts)
        marks: list[Mark] = [Histogram(np.exp(edges) if is_log else edges, heights.tolist())]
        if best[0].get(name) is not None:
            marks.append(Line([best[0][name]] * 2, [0, heights.max()], "the best", 1, dashed=True))
        panel = Panel(
            marks, Axis(name.replace("aberration", "shortest words"), is_log), Axis("count")
        )
        caption = (
            f"Of the {round(counts.sum()):,} arrays that were scored{at}: one for each class, "
            "order or translate."
        )
        yield Chart("distribution", f"The distribution of {name}", caption, [panel])
    kept = np.array([[array["mindist"], array["entropy"]] for array in best], np.float64)
    if np.isfinite(kept[:, 1]).any():
        others, which = _others(case, accounts, theta)
        marks = [Dots(others[:, 0], others[:, 1], which, GREY)] if len(others) else []
        marks.append(Dots(kept[:, 0], kept[:, 1], f"the best {len(kept)} by {name}", 1))
        panel = Panel(marks, Axis("mindist"), Axis(f"entropy: ln det R at theta = {theta:g}"))
        caption = "Arrays towards the top right are better by both."
        yield Chart("distance-determinant", "Distance against determinant", caption, [panel])


def _others(case: ArrayCase, accounts: StageStates, theta: float) -> tuple[FloatArray, str]:
    """The mindist and entropy of more arrays: the kept scores, or what a short search gives."""
    if case.settings.keep_scores:
        rows = results.scores(cast(Search, accounts["search"].stage), accounts["search"])
        found = np.array([row[2:4] for row in rows], np.float64).reshape(-1, 2)
        return found[drawing.thinned(len(found))], "the others"
    candidates, parts, passed = case.candidates, [np.empty((0, 2))], 0
    room = min(
        drawing.MOST_DOTS, _SECONDS / Scoring("entropy", (theta,), 1).seconds(candidates.spec)
    )
    reached = min(candidates.estimated_classes * candidates.translates, _MOST_PASSED)
    stride, deadline = math.ceil(reached / room) or 1, time.monotonic() + 10 * _SECONDS
    with suppress(TooHardError):
        for arrays, _ in candidates.chunks(patience=int(1e9 * _SECONDS)):
            if len(some := arrays[np.arange(-passed % stride, len(arrays), stride)]):
                parts.append(np.column_stack([spacing(some).mindist, entropy(some, theta)]))
            if (passed := passed + len(arrays)) > 2 * reached + room or time.monotonic() > deadline:
                break
        else:
            return np.vstack(parts), "a sample of the others" if stride > 1 else "the others"
    return np.vstack(parts), "a sample of the first that were searched"
