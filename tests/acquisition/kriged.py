"""Models with given parameters, whose answers have closed forms."""

from compexp_dist.acquisition.goals import Goal, Objective
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.dataset import Dataset
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.space import Space


def kriging_models(points, **outputs):
    settings = ModelSettings(kernel="matern52", theta=[20.0], sigma2=1.0)
    dataset = Dataset.of_points(Space.cube(points.shape[1]), points, outputs)
    return FittedModels.of(dataset, lambda runs: settings.likelihood_search(runs).base)


def goal_of(aim, *limits, outputs=("y",)):
    return Goal(tuple(Objective(name, aim) for name in outputs), limits)
