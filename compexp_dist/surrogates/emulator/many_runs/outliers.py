"""Runs that their neighbours contradict, among those that the global process misses most."""

import numpy as np

from compexp_dist.surrogates.emulator.many_runs.model import ManyRunModel
from compexp_dist.surrogates.emulator.many_runs.process import left_out_parts
from compexp_dist.surrogates.emulator.outliers import MAX_OUTLIERS, Outlier
from compexp_dist.surrogates.prediction import rmse

_SUSPECTS = 12
# An outlier is missed by more than all of these: so many of its own sd, of the usual error, of the
# responses' sd, and of the residual of any neighbour. Beside a step, the neighbours are missed too.
_SDS, _USUAL_ERRORS, _SHARE_OF_SPREAD, _NEIGHBOURS_RESIDUALS = 15.0, 15.0, 0.02, 5.0
_NEIGHBOURS = 60


def find_outliers(model: ManyRunModel) -> list[Outlier]:
    residuals, local = model.residuals, model.local_process
    suspects = np.argsort(-np.abs(residuals.values), kind="stable")[:_SUSPECTS]
    left_out, parts = left_out_parts(residuals, local, suspects)
    moments = model.posterior.calibration.moments(parts)
    around = residuals.around(
        residuals.left_out(suspects), local.nearest_others(suspects, _NEIGHBOURS)
    )
    errors = np.abs(left_out - moments.correction)
    stands_out = errors > _NEIGHBOURS_RESIDUALS * np.abs(around).max(axis=1)
    stands_out &= errors > _SDS * np.sqrt(moments.variance + moments.nugget)

    is_usual = ~np.isin(model.checked_runs, suspects)
    responses = model.responses
    usual_error = rmse(responses[model.checked_runs][is_usual], model.left_out().mean[is_usual])
    expected = model.forecast_about(model.modelled[suspects] - left_out, moments).mean
    least_miss = max(_USUAL_ERRORS * usual_error, _SHARE_OF_SPREAD * responses.std())
    stands_out &= np.abs(responses[suspects] - expected) > least_miss
    proven = np.flatnonzero(stands_out)[:MAX_OUTLIERS]
    return [Outlier(int(suspects[i]), float(expected[i]), usual_error) for i in proven]
