"""The next runs for a calibration: those that most lower the errors where the posterior is."""

import numpy as np

from compexp_dist.acquisition.accuracy import CandidateErrors, nugget_variance
from compexp_dist.calibration.likelihood import Likelihood, Nuisance, OutputLikelihood
from compexp_dist.ndarrays import FloatArray, spread_evenly
from compexp_dist.surrogates.protocols import ConditionedProcess

_LEAST_CANDIDATES, _CANDIDATES_FOR_A_RUN = 600, 4
_WEIGHING_DRAWS = 16


def refining_runs(
    likelihood: Likelihood, normal: FloatArray, count: int, pending: FloatArray
) -> FloatArray:
    """Points of the model's space, each a draw at a measured setting, the most useful first."""
    outputs = likelihood.outputs.values()
    settings = likelihood.settings
    wanted = max(_LEAST_CANDIDATES, _CANDIDATES_FOR_A_RUN * count)
    settings = settings[spread_evenly(len(settings), wanted)]
    draws = normal[spread_evenly(len(normal), wanted)]
    candidates = np.vstack(
        [
            likelihood.prior.points(draws[number :: len(settings)], setting[None])[:, 0]
            for number, setting in enumerate(settings)
        ]
    )
    candidates = np.unique(candidates, axis=0)

    few = normal[spread_evenly(len(normal), _WEIGHING_DRAWS)]
    errors = []
    for output, nuisance in zip(outputs, likelihood.nuisances(few).values(), strict=True):
        for process, importance in _importances(output, few, nuisance).items():
            nugget = nugget_variance(process)
            usual = process.posterior.moments(candidates)[1].mean() + nugget
            covariance = process.posterior.given(pending).covariance(candidates)
            errors.append(
                CandidateErrors(covariance, nugget, np.full(len(candidates), importance / usual))
            )

    runs = np.vstack([pending, *(output.emulated.surrogate.points for output in outputs)])
    made = {run.tobytes() for run in runs}
    is_open = np.array([candidate.tobytes() not in made for candidate in candidates])
    chosen: list[int] = []
    while len(chosen) < count and is_open.any():
        reductions = sum((one.reductions() for one in errors), np.zeros(len(candidates)))
        chosen.append(int(np.where(is_open, reductions, -np.inf).argmax()))
        is_open[chosen[-1]] = False
        for one in errors:
            one.condition_on(chosen[-1])
    return np.asarray(candidates[chosen])


def _importances(
    output: OutputLikelihood, normal: FloatArray, nuisance: Nuisance
) -> dict[ConditionedProcess, float]:
    """The squared errors that each process gives the measurements, over those of the noise."""
    predicted = output.predicted(normal)
    precisions = output.errors(predicted, nuisance).precisions.sum(axis=3, keepdims=True)
    of_sources = (precisions * np.square(predicted.loadings)).sum(axis=(1, 2)).mean(axis=0)
    importances: dict[ConditionedProcess, float] = {}
    for process, importance in zip(output.emulated.processes, of_sources.tolist(), strict=True):
        if importance > 0:
            importances[process] = importances.get(process, 0) + importance
    return importances
