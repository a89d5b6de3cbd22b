"""A design beside the random Latin hypercubes that a user could have had for nothing."""

from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.designs.correlated import as_independent, with_same_values
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.region import Region
from compexp_dist.designs.sampling import latin_hypercube
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space

_USUAL_CRITERIA = ("mindist", "centered_l2", "maxpro")
_REPLICATE_COUNTS = (21, 3)  # The first that is affordable. An odd number has a plain median.
_SECONDS_PER_CRITERION = 1.0
_SECONDS_TO_DRAW_A_VALUE = 5e-8


class Comparison(NamedTuple):
    value: float  # The design's own. NaN or infinite where it is undefined.
    median: float  # Over the random designs.
    replicates: int  # The number of random designs.


def compared(
    design: FloatArray, existing: FloatArray, space: Space, criterion: str | None, theta: float
) -> dict[str, Comparison]:
    """Compare a design with random ones, by the usual criteria and by its own `criterion`.

    Every design is measured together with the `existing` points. A criterion is left out if it
    would take too long, or if there are too few points for it.
    """
    names = list(_USUAL_CRITERIA)
    if criterion in CRITERIA and criterion not in names:
        names.append(criterion)
    points = len(existing) + len(design)
    comparisons = {}
    for name in names:
        seconds = CRITERIA[name].seconds(points, len(space))
        replicates = _affordable_replicates(seconds + _SECONDS_TO_DRAW_A_VALUE * design.size)
        if not replicates or points < CRITERIA[name].least_points:
            continue
        random = np.random.default_rng(0)
        baselines = [_random_design(random, space, len(design)) for _ in range(replicates)]
        designs = np.array([np.vstack([existing, new]) for new in (design, *baselines)])
        value, *baseline_values = measure(designs, [name], theta, len(existing), space=space)[name]
        comparisons[name] = Comparison(float(value), float(np.median(baseline_values)), replicates)
    return comparisons


def _affordable_replicates(seconds_per_design: float) -> int:
    for count in _REPLICATE_COUNTS:
        if (count + 1) * seconds_per_design < _SECONDS_PER_CRITERION:
            return count
    return 0


def _random_design(random: np.random.Generator, space: Space, points: int) -> FloatArray:
    """A Latin hypercube, or under constraints random points that meet them."""
    if space.is_constrained:
        sample = space.correlated(Region(Domain(as_independent(space))).places)
        if points <= len(sample):
            return random.choice(sample, points, replace=False)
    return space.placed(with_same_values(latin_hypercube(random, (points, len(space))), space))
