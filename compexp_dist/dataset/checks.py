"""Runs that no model can take."""

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.dataset.origin import Origin
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

# The square of a number between these is a number too.
LEAST_SIZE, MOST_SIZE = 1e-140, 1e140


def check_values(values: FloatArray, space: Space, origin: Origin) -> None:
    """Refuse the first run with a value that its factor cannot take, or with an unsound mixture."""
    pairs = zip(space, values.T, strict=True)
    is_allowed = np.column_stack([factor.takes(column) for factor, column in pairs])
    if not is_allowed.all():
        row, column = np.argwhere(~is_allowed)[0]
        factor = space.factors[column]
        raise InputError(
            f"{origin.locate([row])}: {factor.name} = {values[row, column]:.10g} {factor.refusal}"
        )
    if mixture := space.mixture:
        adds_up = mixture.adds_up(space.to_unit(values)[:, space.parts])
        if not adds_up.all():
            row = np.flatnonzero(~adds_up)[0]
            raise InputError(
                f"{origin.locate([row])}: {join_names(mixture.names)} add up to "
                f"{values[row, space.parts].sum():.6g}, and their total is {mixture.total:g}"
            )


def checked_points(values: FloatArray, space: Space, origin: Origin) -> FloatArray:
    """The points of runs whose values pass `check_values`. Rounding takes none out of the cube."""
    check_values(values, space, origin)
    pairs = zip(space, values.T, strict=True)
    return np.column_stack([factor.snapped(factor.to_unit(column)) for factor, column in pairs])


def check_responses(name: str, responses: FloatArray, origin: Origin) -> None:
    """Refuse too few responses, or ones of an extreme size. A missing one is NaN."""
    count = int(np.sum(~np.isnan(responses).reshape(len(responses), -1).all(axis=1)))
    if count < 2:
        raise InputError(
            f"{origin.source}: {name} has {counted(count, 'value')}, and a model needs at least 2"
        )
    size = np.nanmax(np.abs(responses))
    if size and not LEAST_SIZE < size < MOST_SIZE:
        raise InputError(
            f"{origin.source}: {name} reaches {size:g}, whose square is out of range; "
            "change its unit"
        )


def describe_outside(origin: Origin, is_inside: Array) -> str:
    """The warning for runs outside the ranges that the user has given, which may be a slip."""
    rows = np.flatnonzero(~is_inside)
    return (
        f"{origin.locate(rows)}: {counted(len(rows), 'run lies', 'runs lie')} outside the given "
        "ranges, which the model learns from all the same"
    )
