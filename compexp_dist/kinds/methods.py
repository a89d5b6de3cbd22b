"""The choices of method that a layout names, so that a store resumes by the ones it began with."""

from typing import Literal

from compexp_dist.stats.independent import ANY, Bounds

# How a maximin design is searched: by packing spheres where the problem allows, or by annealing.
Search = Literal["packing", "annealing"]
# Whether a Strauss chain may soften a hard core for a while, to get out of a jam.
Sampler = Literal["tempered", "plain"]
# Plain intervals are Student's as they come. Bounded ones end where the quantity does, and those
# of a Strauss chain also allow for close pairs that are too rare to have been drawn.
Intervals = Literal["bounded", "plain"]


def interval_limits(intervals: Intervals, possible: Bounds) -> Bounds:
    """Where intervals are cut off, for a quantity that has these possible values."""
    return possible if intervals == "bounded" else ANY
