"""Short names for the array types in annotations, and picking some of an array's entries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.integer[Any]]


def spread_evenly(count: int, most: int) -> IntArray:
    """Up to `most` of so many indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
