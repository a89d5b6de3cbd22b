"""The projection estimator, which needs no search."""

from collections.abc import Mapping

from compexp_dist.dataset import Dataset
from compexp_dist.errors import InputError, Warn
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.predictors.base import Predictor
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.projection import Projection
from compexp_dist.surrogates.protocols import State

_MAX_VALUES = 100_000_000  # Runs times terms.


class ProjectionPredictor(Predictor[Projection]):
    takes_categories = False

    def prepare(self, dataset: Dataset, distributions: Mapping[str, Factor], warn: Warn) -> Dataset:
        self.settings.check_space(dataset.space)
        Space(tuple(distributions.values())).refuse(bool, "a projection", "use kriging")
        terms = self.width(dataset)
        if terms * len(dataset) > _MAX_VALUES:
            raise InputError(
                f"{len(dataset):,} runs times {terms:,} terms is above the limit of "
                f"{_MAX_VALUES:,}; use fewer terms"
            )
        return dataset

    def _remedy_for_poor_fit(self) -> str:
        return "check them" if self.settings.centre else "try --centre"

    def check_seconds(self, dataset: Dataset) -> float:
        terms = self.width(dataset)
        return len(dataset) * terms * (5e-8 + 2e-10 * terms)

    def surrogate(self, dataset: Dataset, state: State) -> Projection:
        return self.settings.projection_of(dataset)

    def describe(self, surrogate: Projection, space: Space, notes: Json) -> Json:
        return {
            **dict.fromkeys(("theta", "sigma2", "eta2", "loglik")),
            "predictor": "projection",
            "basis": self.settings.projection,
            "terms": surrogate.basis.labels(space.names),
            "beta": surrogate.coefficients.tolist(),
        }

    def width(self, dataset: Dataset) -> int:
        return self.settings.basis(len(dataset.space)).terms
