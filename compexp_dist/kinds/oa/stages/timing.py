"""A search's CPU time on this machine, from a fraction of a second of it. Only `plan` asks."""

import time

from compexp_dist.designs.orthogonal import survey
from compexp_dist.designs.orthogonal.candidates import WHOLE
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.engine import blas
from compexp_dist.kinds.oa.stages.search import Search, SearchSummary
from compexp_dist.ndarrays import Array

_SECONDS = 0.05
_GROWTH = 4


def measured_seconds(search: Search) -> float:
    candidates = search.candidates
    with blas.one_thread():
        walking = survey.measured_seconds(candidates.families[candidates.lead])
        return walking + _per_class(search) * candidates.estimated_classes * candidates.translates


def _per_class(search: Search) -> float:
    """For a class at one translate, in the largest batch that is quick to try."""
    classes, fixing = next(search.candidates.classes(WHOLE), (None, None))
    if classes is None or fixing is None:
        return 0.0
    found, size = search.nothing(), 1
    _seconds(search, found, classes[-1:], fixing[-1:])  # It loads the kernels.
    while (
        took := _seconds(search, found, classes[-size:], fixing[-size:])
    ) < _SECONDS and size < len(classes):
        size = min(size * _GROWTH, len(classes))
    return took / size


def _seconds(search: Search, found: SearchSummary, classes: Arrays, fixing: Array) -> float:
    start = time.thread_time()
    if len(arrays := search.candidates.chunk(classes, fixing, fixing > 0).arrays):
        values = search.take_in(found, arrays, None)
        if search.keep_scores:
            search.rows(arrays, values)
    return time.thread_time() - start
