"""The scale on which curves of widely differing sizes are modelled."""

from dataclasses import dataclass

import numpy as np

from compexp_dist.ndarrays import FloatArray

_LARGEST_HEIGHT = 300.0  # The square of its sinh is still finite.


@dataclass(frozen=True)
class Compression:
    """height = asinh(value / knee), a logarithm far above the knee. A knee of 0 means none."""

    knee: float

    def heights(self, values: FloatArray) -> FloatArray:
        return np.arcsinh(values / self.knee) if self.knee else values

    def values(self, heights: FloatArray) -> FloatArray:
        if not self.knee:
            return heights
        return np.asarray(self.knee * np.sinh(heights.clip(-_LARGEST_HEIGHT, _LARGEST_HEIGHT)))

    def slopes(self, values: FloatArray) -> FloatArray:
        """How fast these values change with their heights."""
        return np.hypot(values, self.knee) if self.knee else np.ones_like(values)
