"""What a type of predictor provides: how its `Surrogate` is fitted, made again and described."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Need, Stage, Values
from compexp_dist.errors import Warn
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.arrays import Shapes
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.prediction import Forecast, explained
from compexp_dist.surrogates.protocols import State, Surrogate
from compexp_dist.tables.limits import Limits

S = TypeVar("S", bound=Surrogate)

_LARGE_ERROR = 0.7  # A warning names the runs whose error is this share of the largest.


class Conclusion(NamedTuple):
    state: State
    notes: Json  # For `describe`.


@dataclass(frozen=True)
class Predictor(ABC, Generic[S]):
    """A dataset here has one output, which every run has given."""

    settings: ModelSettings

    takes_categories: ClassVar[bool] = True
    takes_several_responses: ClassVar[bool] = False
    # Whether its intervals allow for all that it has estimated. They are then shown and checked,
    # and it gets a verdict.
    has_calibrated_intervals: ClassVar[bool] = False
    table_limits: ClassVar[Limits] = Limits()

    # Fitting

    @abstractmethod
    def prepare(self, dataset: Dataset, distributions: Mapping[str, Factor], warn: Warn) -> Dataset:
        """The runs to fit. Raises InputError if they cannot give this model."""

    def search_stages(self, dataset: Dataset) -> list[Stage]:
        return []

    def needs(self, dataset: Dataset) -> Sequence[Need]:
        """The shards of those stages that `conclude` is given."""
        return ()

    def state_shapes(self, dataset: Dataset) -> Shapes:
        return {}

    def left_out_shape(self, dataset: Dataset) -> tuple[int, ...]:
        return dataset.responses.shape

    def conclude(self, dataset: Dataset, inputs: Sequence[Values], warn: Warn) -> Conclusion:
        return Conclusion({}, {})

    def check_left_out(self, dataset: Dataset, left_out: Forecast, warn: Warn) -> None:
        mean = left_out.prediction.mean
        if explained(dataset.responses, mean) < 0:
            errors = np.abs(dataset.responses - mean)
            worst = dataset.origin.name_rows(np.flatnonzero(errors > _LARGE_ERROR * errors.max()))
            warn(
                f"left-out runs are predicted worse than by the mean, most at {worst}; "
                + self._remedy_for_poor_fit()
            )

    def _remedy_for_poor_fit(self) -> str:
        return "check them"

    @abstractmethod
    def check_seconds(self, dataset: Dataset) -> float:
        """The estimated time to make the model from its state, and to leave out each run."""

    # Once it is fitted

    @abstractmethod
    def surrogate(self, dataset: Dataset, state: State) -> S: ...

    @abstractmethod
    def describe(self, surrogate: S, space: Space, notes: Json) -> Json:
        """The keys of a summary that only this type of model has."""

    def noise_variance(self, summary: Json) -> float:
        """The variance that it takes for noise, on the scale of the response. By default, none."""
        return 0.0

    def width(self, dataset: Dataset) -> int:
        """How many basis functions a prediction evaluates, for each process."""
        return len(dataset)

    def point_seconds(self, dataset: Dataset, processes: int) -> float:
        """The estimated time to predict one point, with its sd."""
        width = self.width(dataset)
        return (1e-7 + 8e-9 * width + 3e-11 * width**2) * max(processes, 1)

    def matrix_bytes(self, dataset: Dataset, processes: int) -> float:
        """The estimated memory of the model, once it has predicted."""
        return 16.0 * len(dataset) ** 2 * max(processes, 1)

    def sample_seconds(self, dataset: Dataset, points: int) -> float:
        """The estimated time of one sample of a sensitivity analysis, which has so many points."""
        runs, factors = len(dataset), len(dataset.space)
        pairs = points * (1.5 * runs + 100)
        return 0.02 + points * 1e-6 + pairs * (1.5e-9 + 4e-10 * factors) + 6e-11 * runs**3
