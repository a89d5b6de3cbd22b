"""What an output must stay within."""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray


class Limit(NamedTuple):
    """The values that an output may have. A run at an end meets the limit."""

    output: str
    low: float = -math.inf
    high: float = math.inf

    @property
    def ends(self) -> list[float]:
        """The ends that are finite."""
        return [end for end in (self.low, self.high) if math.isfinite(end)]

    @property
    def in_words(self) -> str:
        if self.low == -math.inf:
            return f"at most {self.high:.12g}"
        if self.high == math.inf:
            return f"at least {self.low:.12g}"
        return f"{self.low:.12g} to {self.high:.12g}"

    def margins(self, values: FloatArray) -> FloatArray:
        """How far each value is inside the nearer end. It is negative outside."""
        return np.minimum(values - self.low, self.high - values)
