"""What a model's leave-one-out errors cannot show, because of where its runs lie."""

from dataclasses import replace

import numpy as np

from compexp_dist.criteria.patterns import Levels, Pattern, is_between
from compexp_dist.criteria.regularity import Regularity
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.tables.ranges import guessed_ranges

# The shares of the variance that a model may miss at runs between, and expect to miss elsewhere.
_UNEXPLAINED, _EXPECTED_UNEXPLAINED = 0.05, 0.1
_WORSE = 3  # Times the squared error at the other runs.
_CLUSTERED, _RUNS_FOR_CLUSTERS = 1.5, 5


def blind_spot(model: ModelCase) -> Json:
    """The keys of a summary: the doubt, if there is one, and the runs that would settle it."""
    guessed = guessed_ranges(model.inputs.get("roles", ()))
    regularity = Regularity(model.surrogate.points, _limited(model), guessed, model.distributions)
    doubt, places = _doubt(model, regularity)
    names = model.space.names
    runs = [
        dict(zip(names, run, strict=True)) | model.constants for run in model.space.runs(places)
    ]
    return {"regularity": regularity.summary, "blind_spot": doubt, "check_runs": runs}


def _doubt(model: ModelCase, regularity: Regularity) -> tuple[str | None, FloatArray]:
    if hiding := regularity.unchecked:
        doubt = f"the runs {regularity.described(hiding)}, so they cannot check what lies between"
        if isinstance(hiding[0], Levels) and _has_ranges(model.space, hiding):
            doubt += " (if there are no other values, list these as the factor's own)"
        return doubt, regularity.check_runs(hiding)
    if hiding := [pattern for pattern in regularity.checked if _misses_between(model, pattern)]:
        doubt = f"most runs {regularity.described(hiding)}, and the others are predicted badly"
        return doubt, regularity.check_runs(hiding)
    if regularity.clustering > _CLUSTERED and _expects_to_miss(model, regularity.others):
        doubt = (
            "the runs leave wide gaps in their ranges, where the model expects far greater errors"
        )
        return doubt, regularity.farthest(_RUNS_FOR_CLUSTERS)
    return None, regularity.design[:0]


def _has_ranges(space: Space, hiding: list[Pattern]) -> bool:
    return any(space.factors[k].is_range for pattern in hiding for k in pattern.factors)


def _misses_between(model: ModelCase, pattern: Pattern) -> bool:
    """Whether the errors between are large, and not merely as large as noise makes all of them."""
    responses, between = model.surrogate.responses, is_between(pattern, model.surrogate.points)
    squares = np.square(responses - model.left_out.mean)
    limit = max(_UNEXPLAINED * responses.var(), _WORSE * squares[~between].mean())
    return bool(squares[between].mean() > limit)


def _expects_to_miss(model: ModelCase, others: FloatArray) -> bool:
    expected = model.surrogate.predict(others)
    variances = np.square(expected.sd).mean(), np.square(model.left_out.sd).mean()
    return bool(variances[0] > max(_EXPECTED_UNEXPLAINED * expected.mean.var(), 2 * variances[1]))


def _limited(model: ModelCase) -> Space:
    """The model's space, with the constraints of its job."""
    rows, limits, functions = [], [], []
    for keys in model.inputs.get("constraints", ()):
        if "function" in keys:
            functions.append(keys["function"])
        coefficients = keys.get("coefficients", {})
        row = tuple(coefficients.get(name, 0.0) for name in model.space.names)
        if any(row):
            used = sum(c * model.constants.get(name, 0.0) for name, c in coefficients.items())
            rows.append(row)
            limits.append(keys["max"] - used)
    return replace(model.space, rows=tuple(rows), limits=tuple(limits), unloaded=tuple(functions))
