"""The figures of a curve's sensitivity analysis, as JSON."""

import numpy as np

from compexp_dist.json_values import Json, finite_list
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.sensitivity.analysis import QUANTILES, Figures
from compexp_dist.surrogates.sensitivity.curves import CurveAnalysis

_LEAST_SD = 1e-6  # As a share of the greatest. Where the curve varies less, it has no indices.


def curve_estimates(model: FittedModel, analysis: CurveAnalysis, figures: Figures) -> Json:
    """The indices are of the whole curve, and `along` has lists with an entry a place."""
    names, positions = model.space.names, len(analysis.coordinates)
    mean, sd = figures.moments.reshape(2, positions, -1)
    quantiles = figures.quantiles.reshape(len(QUANTILES), positions, -1)
    runs_vary = np.ptp(model.at(analysis.coordinates).responses, axis=0) > 0
    varies = runs_vary & (sd[:, 0] > _LEAST_SD * sd[:, 0].max())
    has_indices = np.append(varies, varies.any())

    whole: Json = {}
    along: Json = {
        "name": model.description.along,
        "unit": model.description.along_unit,
        "at": analysis.coordinates.tolist(),
    }
    for key, rows in figures.indices.items():
        indices = rows.reshape(len(names), positions + 1, -1)
        indices[:, ~has_indices] = np.nan
        whole[key] = {name: _estimate(one[-1]) for name, one in zip(names, indices, strict=True)}
        along[key] = {name: _estimate(one[:-1]) for name, one in zip(names, indices, strict=True)}
    along |= {"mean": _estimate(mean), "sd": _estimate(sd)}
    along["quantiles"] = dict(zip(map(str, QUANTILES), map(_estimate, quantiles), strict=True))
    return whole | {"along": along}


def _estimate(rows: FloatArray) -> Json:
    """The last axis has the estimate and the ends of its interval."""
    if rows.ndim > 1:
        return {"mean": finite_list(rows[:, 0]), "ci": finite_list(rows[:, 1:])}
    mean, *ends = finite_list(rows)
    return {"mean": mean, "ci": None if mean is None else ends}
