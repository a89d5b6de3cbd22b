"""The options of `fit`."""

from compexp_dist.settings.predictors import PredictorKeys
from compexp_dist.settings.schema import Settings


class ModelSettings(Settings, PredictorKeys):
    pass
