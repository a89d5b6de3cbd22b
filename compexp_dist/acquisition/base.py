"""What an acquisition provides."""

from abc import ABC, abstractmethod

import numpy as np

from compexp_dist.acquisition.models import FittedModels
from compexp_dist.ndarrays import FloatArray


class Acquisition(ABC):
    """How much a run would be worth at each point, if it does not fail.

    *Pending* points will be run, and have no result yet. The *candidates* are spread over all that
    is allowed. The optimiser scores those first.
    """

    # How far a point should be from the pending ones, along some factor of the unit cube.
    spacing = 0.0

    def __init__(self, models: FittedModels, pending: FloatArray, candidates: FloatArray) -> None:
        self.models = models
        self.pending = pending

    @abstractmethod
    def log_values(self, points: FloatArray) -> FloatArray:
        """The logarithm of each point's worth."""

    def add_pending(self, point: FloatArray) -> None:
        self.pending = np.vstack([self.pending, point])

    def promising_runs(self) -> FloatArray | None:
        """The runs, best first, from which the optimiser should search beyond the candidates.

        With None, it scores only the candidates.
        """
        return None
