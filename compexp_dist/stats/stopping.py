"""When chains have run long enough.

A run to a precision goes in rounds, and looks at the summaries after each. `criteria` holds those
summaries as JSON, by the name of the trace.
"""

import itertools
import math
from collections.abc import Iterator, Mapping

from compexp_dist.json_values import Json

FIRST_ROUND = 1000  # draws of each chain
# Few looks keep the chance of stopping on a lucky one small. The price is up to 40% more draws.
_GROWTH = 1.4


def rounds(first: int, cap: int) -> Iterator[tuple[int, int]]:
    """The draws that a chain has before and after each round, from `first` draws up to `cap`."""
    growing = (math.ceil(first * _GROWTH**power) for power in itertools.count())
    below_cap = set(itertools.takewhile(lambda end: end < cap, growing))
    return itertools.pairwise([0, *sorted(below_cap), cap])


def is_reached(criteria: Mapping[str, Json], criterion: str, half_width: float) -> bool:
    """Whether the mean of `criterion` is known to within `half_width`, and no trace disagrees."""
    watched = criteria[criterion]
    if any(summary["verdict"] == "disagree" for summary in criteria.values()):
        return False
    if watched["verdict"] == "constant":
        return True
    if watched["verdict"] != "converged":
        return False
    return all(abs(end - watched["mean"]) <= half_width for end in watched["ci"])


def have_converged(criteria: Json) -> bool:
    """Whether every trace has converged or is constant.

    `pairs` and `energy` may stay at 0: that is no sign of a stuck chain if another trace mixes.
    """
    does_any_mix = any(summary["verdict"] == "converged" for summary in criteria.values())
    for name, summary in criteria.items():
        if summary["verdict"] in ("converged", "constant"):
            continue
        stayed_at_zero = summary["verdict"] == "never_moved" and summary["mean"] == 0
        if not (name in ("pairs", "energy") and stayed_at_zero and does_any_mix):
            return False
    return True
