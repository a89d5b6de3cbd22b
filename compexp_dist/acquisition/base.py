"""What an acquisition provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.ndarrays import FloatArray

SAME_POINT = 2e-4
EVEN_ODDS = np.log(0.5)

# Gives (function, point): a loss to lower, and then slacks that must not be negative. All are
# smooth, and vary by about 1.
LocalProblem = Callable[[FloatArray], FloatArray]


class Acquisition(ABC):
    """How much a run would be worth at each point, if it does not fail.

    *Pending* points will be run, and have no result yet. The *candidates* are spread over all that
    is allowed, unless an acquisition puts its own in their place. The optimiser scores those first.
    """

    def __init__(
        self, models: FittedModels, goal: Goal, pending: FloatArray, candidates: FloatArray
    ) -> None:
        self.models = models
        self.goal = goal
        self.pending = pending
        self.candidates = candidates

    @property
    def spacing(self) -> float:
        """How far a point should be from the pending ones, along some factor of the unit cube."""
        return 0.0

    @property
    def resolution(self) -> float:
        """Points are one if they are no further apart than this along any factor."""
        return SAME_POINT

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

    def local_problem(self) -> LocalProblem | None:
        """A problem whose solution may be worth more than a good point nearby, if there is one.

        Random steps cannot follow the thin ridge that the worth has along a limit.
        """
        return None
