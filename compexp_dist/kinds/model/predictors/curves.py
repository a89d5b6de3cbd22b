"""Fitting the emulator of a curve, and saying where along it that is weak."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Need, Stage, Values, padded
from compexp_dist.errors import InputError, Warn
from compexp_dist.json_values import Json, finite_list
from compexp_dist.kinds.model.arrays import Shapes
from compexp_dist.kinds.model.predictors.base import Conclusion
from compexp_dist.kinds.model.predictors.curve_stages import (
    ScoreDraws,
    Scores,
    Trials,
    draws_in,
    landmarks_in,
)
from compexp_dist.kinds.model.predictors.emulator import EmulatorBase
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.curves import search
from compexp_dist.surrogates.curves.emulator import (
    CurveEmulator,
    CurvesAt,
    decomposition_of,
    of_score,
)
from compexp_dist.surrogates.curves.landmarks import FINDERS, MOST_LANDMARKS
from compexp_dist.surrogates.emulator.candidates import parameter_count
from compexp_dist.surrogates.protocols import State

_WEAK_Q2 = 0.9
# A place is not weak if its error is below this share of the curves' sd over the whole axis.
_SLIGHT_ERROR = 0.1
_MOST_WEAK_STRETCHES = 3
_OUTLYING_ERRORS = 10.0  # Times the error that three quarters of the runs are within.
_LEAST_RUNS_FOR_OUTLIERS = 8


class CurvePredictor(EmulatorBase[CurvesAt]):
    """A predictor whose surrogate is the emulator at the coordinates that are checked."""

    def prepare(self, dataset: Dataset, distributions: Mapping[str, Factor], warn: Warn) -> Dataset:
        """Two runs at one point are taken to agree if a random weighting of their curves does."""
        weights = np.random.default_rng(0).normal(size=dataset.responses.shape[1])
        numbers = of_score(dataset, dataset.responses @ weights)
        numbers = replace(numbers, outputs={dataset.response: numbers.outputs[numbers.response]})
        kept = super().prepare(numbers, distributions, warn).origin.numbers
        if len(kept) > MAX_MATRIX_POINTS:
            raise InputError(
                f"{dataset.origin.source} has {len(kept):,} runs, and the limit for a curve is "
                f"{MAX_MATRIX_POINTS:,}; use fewer"
            )
        return dataset.only(np.isin(dataset.origin.numbers, kept))

    def search_stages(self, dataset: Dataset) -> list[Stage]:
        runs = of_score(dataset, np.zeros(len(dataset)))
        checked = search.at_checked_positions(dataset)
        return [Trials(checked), Scores(dataset), ScoreDraws(runs, self.settings.seed or 0)]

    def needs(self, dataset: Dataset) -> Sequence[Need]:
        scores = range(search.leading_count(len(dataset)))
        draws = [Need(ScoreDraws.name, (score,), ("candidate", "parameters")) for score in scores]
        return [Need(Scores.name, (0,), ("alignment", "knee", "landmarks")), *draws]

    def state_shapes(self, dataset: Dataset) -> Shapes:
        draws = search.leading_count(len(dataset)) * search.MOST_DRAWS + 1
        return {
            "landmarks": (len(dataset), MOST_LANDMARKS),
            **dict.fromkeys(("knee", "widening", "shares_kernel"), (1,)),
            **dict.fromkeys(("first_score", "candidate"), (draws,)),
            "parameters": (draws, parameter_count(len(dataset.space))),
        }

    def left_out_shape(self, dataset: Dataset) -> tuple[int, ...]:
        return search.at_checked_positions(dataset).responses.shape

    def conclude(self, dataset: Dataset, inputs: Sequence[Values], warn: Warn) -> Conclusion:
        chosen, *searches = inputs
        decomposition = decomposition_of(dataset, landmarks_in(chosen), chosen["knee"].item())
        leading = [draws for draws in map(draws_in, searches) if draws]
        emulator = search.concluded(dataset, decomposition, leading)
        shapes = self.state_shapes(dataset)
        state = {name: padded(array, shapes[name]) for name, array in emulator.state().items()}
        notes = self._notes(dataset, [], warn) | {"outliers": _outliers(emulator, warn)}
        return Conclusion(state, notes | {"alignment": list(FINDERS)[chosen["alignment"].item()]})

    def check_seconds(self, dataset: Dataset) -> float:
        runs = len(dataset)
        processes = search.leading_count(runs) * search.MOST_DRAWS
        return 0.2 + 6e-7 * dataset.responses.size + processes * (1e-3 + 3e-11 * runs**3)

    def surrogate(self, dataset: Dataset, state: State) -> CurvesAt:
        return search.checked(CurveEmulator.of_state(dataset, state))

    def describe(self, surrogate: CurvesAt, space: Space, notes: Json) -> Json:
        emulator = surrogate.emulator
        curves = emulator.dataset.outputs[emulator.dataset.response]
        return {
            "predictor": "curve",
            "along": curves.along,
            "length": len(curves.axis),
            "span": curves.axis[[0, -1]].tolist(),
            "alignment": notes["alignment"],
            "knee": emulator.decomposition.compression.knee or None,
            "components": emulator.decomposition.scores.shape[1],
            "outliers": notes["outliers"],
            **_errors_along(surrogate),
        }

    def noise_variance(self, summary: Json) -> float:
        return 0.0

    def sample_seconds(self, dataset: Dataset, points: int) -> float:
        scores = search.leading_count(len(dataset))
        return 5e-5 * points + scores * super().sample_seconds(dataset, points) / 2

    def point_seconds(self, dataset: Dataset, processes: int) -> float:
        runs, factors = len(dataset), len(dataset.space)
        processes = search.leading_count(runs) * search.MOST_DRAWS
        return 3e-5 + processes * (2e-7 + runs * (5e-10 + 3e-10 * factors) + 2e-11 * runs**2)


def _errors_along(surrogate: CurvesAt) -> Json:
    truth, axis = surrogate.responses, surrogate.coordinates
    squared_errors = np.square(truth - surrogate.left_out().mean).mean(axis=0)
    variances = truth.var(axis=0)
    varies = np.ptp(truth, axis=0) > 0
    q2 = np.where(varies, 1 - squared_errors / np.where(variances, variances, 1), np.nan)
    is_weak = (q2 < _WEAK_Q2) & (squared_errors > _SLIGHT_ERROR**2 * variances.mean())

    stretches = sorted(_stretches(is_weak), key=lambda part: -squared_errors[part].sum())
    weak = [
        {
            "from": float(axis[part][0]),
            "to": float(axis[part][-1]),
            "q2": float(1 - squared_errors[part].sum() / variances[part].sum()),
        }
        for part in sorted(stretches[:_MOST_WEAK_STRETCHES], key=lambda part: part.start)
    ]
    rmse = np.sqrt(squared_errors)
    return {
        "weak": weak,
        "greatest_error": {"at": float(axis[rmse.argmax()]), "rmse": float(rmse.max())},
        "errors_along": {"at": axis.tolist(), "rmse": rmse.tolist(), "q2": finite_list(q2)},
    }


def _stretches(is_member: Array) -> list[slice]:
    """The runs of members. Those within 2% of the axis of each other are one."""
    members = np.flatnonzero(is_member)
    groups = np.split(members, np.flatnonzero(np.diff(members) > 1 + len(is_member) // 50) + 1)
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]


def _outliers(emulator: CurveEmulator, warn: Warn) -> list[Json]:
    """The run, if any, whose curve the others miss by far more than they miss each other."""
    dataset, checked = emulator.dataset, search.checked(emulator)
    errors: FloatArray = np.sqrt(
        np.square(checked.responses - checked.left_out().mean).mean(axis=1)
    )
    worst, spread = int(errors.argmax()), np.sqrt(checked.responses.var(axis=0).mean())
    limit = max(_OUTLYING_ERRORS * np.quantile(errors, 0.75), spread)
    if len(dataset) < _LEAST_RUNS_FOR_OUTLIERS or errors[worst] <= limit:
        return []
    warn(
        f"{dataset.origin.locate([worst])} is an outlier: the other runs miss its "
        f"{dataset.response} by an RMSE of {errors[worst]:.3g}, and each other by about "
        f"{np.median(errors):.2g}. It is in the model. If it is wrong, blank it. If it is right, "
        "add runs near it"
    )
    return [{"place": dataset.origin.name_rows([worst]), "rmse": float(errors[worst])}]
