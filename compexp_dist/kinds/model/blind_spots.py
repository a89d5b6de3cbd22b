"""What a model's leave-one-out errors cannot show, because of where its runs lie."""

import numpy as np

from compexp_dist.criteria.patterns import Levels, Pattern, is_between
from compexp_dist.criteria.regularity import Regularity
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.prediction import variance_of
from compexp_dist.tables.ranges import guessed_ranges

# The shares of the variance that a model may miss at runs between, and expect to miss in gaps.
_UNEXPLAINED, _EXPECTED_UNEXPLAINED = 0.05, 0.1
# How many times the squared error at the other runs their squared errors may be.
_WORSE, _EXPECTED_WORSE = 3, 2
_CLUSTERED, _CHECK_RUNS_FOR_CLUSTERS = 1.5, 5


def blind_spot(model: FittedModel) -> Json:
    """The keys of a summary: the doubt, if there is one, and the runs that would settle it."""
    description, space = model.description, model.space
    regularity = Regularity(
        model.dataset.points,
        description.constrained_space,
        guessed_ranges(description.roles),
        description.distributions,
    )
    doubt, points = _doubt(model, regularity)
    check_runs = [
        dict(zip(space.names, run, strict=True)) | description.constants
        for run in space.runs(points)
    ]
    return {"regularity": regularity.summary, "blind_spot": doubt, "check_runs": check_runs}


def _doubt(model: FittedModel, regularity: Regularity) -> tuple[str | None, FloatArray]:
    if patterns := regularity.unchecked:
        doubt = f"the runs {regularity.described(patterns)}, so they cannot check what lies between"
        if isinstance(patterns[0], Levels) and _involves_range(model.space, patterns):
            doubt += " (if there are no other values, list these as the factor's own)"
        return doubt, regularity.check_runs(patterns)
    if patterns := [pattern for pattern in regularity.checked if _misses_between(model, pattern)]:
        doubt = f"most runs {regularity.described(patterns)}, and the others are predicted badly"
        return doubt, regularity.check_runs(patterns)
    if regularity.clustering > _CLUSTERED and _expects_to_miss(model, regularity.others):
        doubt = (
            "the runs leave wide gaps in their ranges, where the model expects far greater errors"
        )
        return doubt, regularity.farthest(_CHECK_RUNS_FOR_CLUSTERS)
    return None, regularity.design[:0]


def _involves_range(space: Space, patterns: list[Pattern]) -> bool:
    return any(space.factors[k].is_range for pattern in patterns for k in pattern.factors)


def _misses_between(model: FittedModel, pattern: Pattern) -> bool:
    """Whether the errors between are large, and not merely as large as noise makes all of them."""
    responses = model.checked.responses
    between = is_between(pattern, model.checked.points)
    if between.all() or not between.any():  # A sample of the runs may lack either.
        return False
    squared_errors = np.square(responses - model.left_out.prediction.mean)
    limit = max(_UNEXPLAINED * variance_of(responses), _WORSE * squared_errors[~between].mean())
    return bool(squared_errors[between].mean() > limit)


def _expects_to_miss(model: FittedModel, points: FloatArray) -> bool:
    """Whether the model is far less sure at these points than at runs that are left out."""
    prediction = model.surrogate.predict(points)
    variance_at_runs = np.square(model.left_out.prediction.sd).mean()
    limit = max(
        _EXPECTED_UNEXPLAINED * variance_of(prediction.mean), _EXPECTED_WORSE * variance_at_runs
    )
    return bool(np.square(prediction.sd).mean() > limit)
