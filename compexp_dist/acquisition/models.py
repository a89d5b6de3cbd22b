"""What the runs so far say: of the outputs, and of where the simulator fails."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from compexp_dist.acquisition.fixed import Fixed
from compexp_dist.acquisition.success import SuccessModel
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.protocols import ConditionedProcess, Posterior, Surrogate
from compexp_dist.surrogates.repeats import without_exact_repeats

Fit = Callable[[Dataset], Surrogate]

_RUNS_FOR_ALL_PROCESSES, _LEAST_PROCESSES = 80, 2
_MOST_FAILED_OF_MANY = 500  # Among very many runs, the model of success does the rest.


def process_count(most: int, runs: int) -> int:
    """How many to consult. The more runs, the more alike they are, and the more each costs."""
    share = (_RUNS_FOR_ALL_PROCESSES / max(runs, 1)) ** 2
    return int(np.clip(share * most, _LEAST_PROCESSES, most))


class InformedProcess(NamedTuple):
    """A process, and its posterior once the pending points have been run."""

    process: ConditionedProcess
    posterior: Posterior


@dataclass(frozen=True, eq=False)
class FittedModels:
    """The methods take points of the scope's space. The models have a space of their own."""

    all_runs: Dataset  # With those that failed, and those that lie outside the scope.
    model_space: Space
    surrogates: Mapping[str, Surrogate]  # By output. One that has not varied yet has none.
    success: SuccessModel
    fixed: Fixed  # What the next runs hold, in the scope's space.

    @classmethod
    def of(cls, dataset: Dataset, fit: Fit, fixed: Fixed | None = None) -> Self:
        """`fit` is given each output in turn, with the runs that have it."""
        model_space = dataset.model_space
        modelled = dataset.in_space(model_space)
        surrogates = {}
        for name in dataset.outputs:
            answered = modelled.with_output(name).answered()
            if len(answered):
                distinct = without_exact_repeats(answered)
                if np.ptp(distinct.responses):
                    surrogates[name] = fit(distinct)
        success = SuccessModel(modelled.only(~modelled.is_unrecorded))
        return cls(dataset, model_space, surrogates, success, fixed or Fixed(dataset.study.space))

    @cached_property
    def dataset(self) -> Dataset:
        """The runs that lie in the scope, in its space."""
        return self.all_runs.in_scope()

    @cached_property
    def allowed_runs(self) -> Dataset:
        """The runs that lie in the scope, and meet its constraints and the fixed values too."""
        dataset = self.dataset
        if self.fixed.values:
            dataset = dataset.only(self.fixed.are_met(dataset.points))
        if self.all_runs.scope is None or not dataset.space.is_constrained or not len(dataset):
            return dataset
        return dataset.only(Region(Domain(dataset.space)).allowed(dataset.points))

    @property
    def has_runs_outside(self) -> bool:
        return len(self.allowed_runs) < len(self.all_runs)

    def is_stuck_outside(self, limits: Sequence[Limit]) -> bool:
        """Whether an output has neither varied nor met its limit, so nothing says where to go."""
        flat = [limit for limit in limits if limit.output not in self.surrogates]
        outputs = self.all_runs.outputs
        return not all((limit.margins(outputs[limit.output].values) >= 0).any() for limit in flat)

    def to_model(self, points: FloatArray) -> FloatArray:
        """Points of the scope's space, as a surrogate takes them."""
        space = self.dataset.space
        if space.factors == self.all_runs.space.factors:
            return space.convert(points, self.model_space)
        return self.model_space.to_unit(self.all_runs.values_from_scope(space.from_unit(points)))

    def log_chance_of_success(self, points: FloatArray) -> FloatArray:
        return self.success.log_chance(self.to_model(points))

    @cached_property
    def joint(self) -> JointDistribution:
        """How the models' factors vary in the scope. One that is fixed does not."""
        space = self.fixed.space
        fixed = {
            factor.name: factor.labelled(np.array([self.fixed.values[factor.name]])).tolist()[0]
            for factor in space
            if factor.name in self.fixed.values
        }
        return JointDistribution.of_runs(self.all_runs, fixed)

    def seen_with(self, pending: FloatArray) -> FloatArray:
        """The pending points and the runs that failed, as a surrogate takes them.

        The latter count as seen too, or they would look worth a try for ever.
        """
        failed = self.all_runs.failed().in_space(self.model_space).points
        if len(self.all_runs) > MAX_MATRIX_POINTS:
            failed = failed[:: 1 + len(failed) // _MOST_FAILED_OF_MANY]
        return np.vstack([failed, self.to_model(pending)])

    def posteriors(self, output: str, pending: FloatArray, most: int) -> list[InformedProcess]:
        """Up to `most` of an output's processes, as sure as they will be after the pending runs."""
        seen, surrogate = self.seen_with(pending), self.surrogates[output]
        count = surrogate.process_count
        most = process_count(most, len(surrogate.points))
        processes = map(surrogate.process, range(0, count, -(-count // most)))
        return [InformedProcess(process, process.posterior.given(seen)) for process in processes]
