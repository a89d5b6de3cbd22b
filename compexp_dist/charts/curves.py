"""What the charts of curves share."""

import numpy as np

from compexp_dist.charts import Axis
from compexp_dist.ndarrays import FloatArray

_LOG_RATIO = 30  # A shorter span is as clear on a linear axis.


def axis_along(name: str, coordinates: FloatArray) -> Axis:
    """The axis is logarithmic if the coordinates are more evenly spaced that way."""
    first, middle, last = np.quantile(coordinates, [0, 0.5, 1])
    is_wide = first > 0 and last > _LOG_RATIO * first
    if not is_wide:
        return Axis(name)
    geometric, arithmetic = np.sqrt(first * last), (first + last) / 2
    return Axis(name, log=bool(middle - geometric < arithmetic - middle))
