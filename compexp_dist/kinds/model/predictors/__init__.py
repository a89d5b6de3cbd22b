"""The types of predictor. This is the one place that asks which a model has."""

from typing import Any

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.kinds.model.predictors.base import Predictor
from compexp_dist.kinds.model.predictors.curves import CurvePredictor
from compexp_dist.kinds.model.predictors.emulator import EmulatorPredictor
from compexp_dist.kinds.model.predictors.kriging import KrigingPredictor
from compexp_dist.kinds.model.predictors.many_runs import ManyRunPredictor
from compexp_dist.kinds.model.predictors.projection import ProjectionPredictor
from compexp_dist.kinds.model.settings import ModelSettings, PredictorName
from compexp_dist.ndarrays import FloatArray

_PREDICTORS: dict[PredictorName, type[Predictor[Any]]] = {
    "emulator": EmulatorPredictor,
    "kriging": KrigingPredictor,
    "projection": ProjectionPredictor,
}


def predictor_of(settings: ModelSettings, responses: FloatArray | None = None) -> Predictor[Any]:
    """The responses are those that it models. Until they are known, they make no difference."""
    if settings.predictor == "emulator" and responses is not None:
        if responses.ndim > 1:
            return CurvePredictor(settings)
        if len(responses) > MAX_MATRIX_POINTS:
            return ManyRunPredictor(settings)
    return _PREDICTORS[settings.predictor](settings)
