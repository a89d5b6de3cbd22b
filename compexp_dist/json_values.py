"""The values of results and manifests. They are strict JSON, which has no NaN and no infinity."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from compexp_dist.ndarrays import FloatArray

Json = dict[str, Any]


def finite(value: Any) -> float | None:
    """A number as a float, or None if it is missing, NaN or infinite."""
    if value is None or not math.isfinite(value):
        return None
    return float(value)


def finite_list(values: "FloatArray") -> list[Any]:
    """An array as nested lists, with None for each entry that is NaN or infinite."""
    is_finite = abs(values) < math.inf  # This module must not import NumPy, which is slow to load.
    entries = values.astype(object)
    entries[~is_finite] = None
    return list(entries.tolist())


def with_interval(name: str, ends: Sequence[float] | None) -> Json:
    """The ends of an interval as two columns of a table, `<name>_low` and `<name>_high`."""
    low, high = ends or (None, None)
    return {f"{name}_low": low, f"{name}_high": high}
