"""When chains have run long enough."""

import itertools
import math
from collections.abc import Iterator, Mapping

from compexp_dist.json_values import Json

FIRST_ROUND = 1000  # draws of each chain
# Few looks keep the chance of stopping on a lucky one small. The price is up to 40% more draws.
_GROWTH = 1.4


def rounds(first: int, cap: int) -> Iterator[tuple[int, int]]:
    """The draws before each round, and after it."""
    ends = (math.ceil(first * _GROWTH**power) for power in itertools.count())
    earlier = sorted(set(itertools.takewhile(lambda end: end < cap, ends)))
    return itertools.pairwise([0, *earlier, cap])


def is_reached(criteria: Mapping[str, Json], criterion: str, half_width: float) -> bool:
    """From the summaries of all traces: the chains must agree on every one."""
    watched = criteria[criterion]
    if any(found["verdict"] == "disagree" for found in criteria.values()):
        return False
    if watched["verdict"] == "constant":
        return True
    return watched["verdict"] == "converged" and all(
        abs(end - watched["mean"]) <= half_width for end in watched["ci"]
    )


def have_converged(criteria: Json) -> bool:
    """An energy that stays at 0 is no sign of a stuck chain if another trace mixes."""
    mixes = any(found["verdict"] == "converged" for found in criteria.values())
    return all(
        found["verdict"] in ("converged", "constant")
        or (
            mixes
            and name in ("pairs", "energy")
            and (found["verdict"], found["mean"]) == ("never_moved", 0)
        )
        for name, found in criteria.items()
    )
