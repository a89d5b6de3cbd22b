"""The values of results and manifests. They are strict JSON, which has no NaN and no infinity."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from compexp_dist.ndarrays import FloatArray

Json = dict[str, Any]


def finite(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def finite_list(values: "FloatArray") -> list[Any]:
    """The same, for each entry of an array."""
    found = values.astype(object)
    found[~(abs(values) < math.inf)] = None
    return list(found.tolist())


def with_interval(name: str, ends: Sequence[float] | None) -> Json:
    """Two columns of a table."""
    return dict(zip((f"{name}_low", f"{name}_high"), ends or (None, None), strict=True))
