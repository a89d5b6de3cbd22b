"""The emulator of more runs than one matrix can hold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Need, Stage, Values
from compexp_dist.errors import Warn
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.arrays import Shapes
from compexp_dist.kinds.model.predictors import many_run_stages as stages
from compexp_dist.kinds.model.predictors.base import Conclusion
from compexp_dist.kinds.model.predictors.emulator import EmulatorBase, described, noise_sd
from compexp_dist.kinds.model.predictors.emulator_stages import Chains, Modes
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.candidates import parameter_count
from compexp_dist.surrogates.emulator.many_runs.calibration import (
    Calibration,
    Moments,
    Parts,
    calibrate,
)
from compexp_dist.surrogates.emulator.many_runs.model import ManyRunModel, SampleFit
from compexp_dist.surrogates.emulator.many_runs.outliers import find_outliers
from compexp_dist.surrogates.emulator.many_runs.samples import first_of_each_category
from compexp_dist.surrogates.emulator.many_runs.selection import MOST_POINTS
from compexp_dist.surrogates.emulator.search import Search
from compexp_dist.surrogates.protocols import State

_SEARCHED_OF_A_CATEGORY, _MOST_FAVOURED = 20, 200


class ManyRunPredictor(EmulatorBase[ManyRunModel]):
    def _search(self, dataset: Dataset) -> Search:
        """The search of a sample, which has some runs of every category."""
        search = Search(dataset, self.settings.seed or 0, retries_transform=True)
        keys = search.sample_keys.copy()
        favoured = first_of_each_category(
            dataset.points, dataset.space.categories, keys.argsort(), _SEARCHED_OF_A_CATEGORY
        )[:_MOST_FAVOURED]
        keys[favoured] -= 1
        return replace(search, keys=keys).of_sample(MAX_MATRIX_POINTS)

    def search_stages(self, dataset: Dataset) -> list[Stage]:
        search = self._search(dataset)
        rounds = len(search.rounds)
        modes = [Modes(search, number) for number in range(rounds)]
        return [*modes, Chains(search, rounds), *stages.stages_after(search, dataset)]

    def _sources(self, dataset: Dataset) -> list[stages.ManyRunStage]:
        return stages.sources_of_model(dataset.space, len(dataset), self.settings.seed or 0)

    def needs(self, dataset: Dataset) -> Sequence[Need]:
        return stages.needs_of(self._sources(dataset))

    def state_shapes(self, dataset: Dataset) -> Shapes:
        factors, checked = len(dataset.space), stages.held_out_counts(len(dataset))[1]
        return {
            "candidate": (1,),
            "parameters": (1, parameter_count(factors)),
            "sample_fit": (len(SampleFit._fields),),
            "first_runs": (len(dataset),),
            "inducing_runs": (MOST_POINTS,),
            "inducing_root": (stages.TRIANGLE_ENTRIES,),
            "inducing_weights": (MOST_POINTS,),
            "normal_root": (stages.TRIANGLE_ENTRIES,),
            "residuals": (len(dataset),),
            "local_parameters": (2 + factors,),
            "calibration": (len(Calibration._fields),),
            "checked_runs": (checked,),
            "checks": (checked, len(Moments._fields)),
        }

    def conclude(self, dataset: Dataset, inputs: Sequence[Values], warn: Warn) -> Conclusion:
        sources = self._sources(dataset)
        arrays = stages.gathered(sources, inputs)
        uncalibrated = ManyRunModel(dataset, arrays)
        tuning_runs, checked_runs, _ = sources[0].split_runs(dataset.points)
        tuning, checking = np.split(arrays["left_out"].T, [len(tuning_runs)], axis=1)
        calibration = calibrate(
            tuning[0],
            Parts(*tuning[1:]),
            uncalibrated.local_process.parameters.nugget,
            uncalibrated.sample_fit.sigma2,
            uncalibrated.sample_fit.nugget,
        )
        correction, variance, nugget = calibration.moments(Parts(*checking[1:]))
        order = np.argsort(checked_runs)
        arrays |= {
            "calibration": np.array(calibration),
            "checked_runs": checked_runs[order].astype(np.float64),
            "checks": np.column_stack([correction - checking[0], variance, nugget])[order],
        }
        state = {name: arrays[name] for name in self.state_shapes(dataset)}
        outliers = find_outliers(ManyRunModel(dataset, state))
        return Conclusion(state, self._notes(dataset, outliers, warn))

    def check_seconds(self, dataset: Dataset) -> float:
        return 2 + 2e-6 * len(dataset) * len(dataset.space)

    def surrogate(self, dataset: Dataset, state: State) -> ManyRunModel:
        return ManyRunModel(dataset, state)

    def describe(self, surrogate: ManyRunModel, space: Space, notes: Json) -> Json:
        modelled = surrogate.modelled[surrogate.checked_runs]
        sd = noise_sd(surrogate, modelled, np.sqrt(surrogate.left_out_moments.nugget))
        return described([surrogate], sd, surrogate.has_noise, notes) | {
            "inducing_points": len(surrogate.basis.points),
            "uses_neighbours": bool(surrogate.posterior.calibration.uses_neighbours),
            "checked_runs": len(surrogate.checked_runs),
        }

    def point_seconds(self, dataset: Dataset, processes: int) -> float:
        return 4e-4 + 1e-5 * len(dataset.space)

    def matrix_bytes(self, dataset: Dataset, processes: int) -> float:
        return 40.0 * (MOST_POINTS**2 + dataset.points.size)

    def sample_seconds(self, dataset: Dataset, points: int) -> float:
        return 0.5 + points * (3e-5 + 3e-6 * len(dataset.space))
