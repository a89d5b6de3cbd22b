"""The keys that choose a predictor, which `fit` and several kinds share."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import DEFAULT_THETA
from compexp_dist.dataset import Dataset
from compexp_dist.errors import InputError
from compexp_dist.settings.schema import Count, Eta2, OrWord, Positive, Thetas, each, sentence
from compexp_dist.settings.trends import MAX_FREQUENCIES, TrendKeys
from compexp_dist.space import Space
from compexp_dist.surrogates.kriging.estimation import LikelihoodSearch
from compexp_dist.surrogates.kriging.kernels import KernelName
from compexp_dist.surrogates.kriging.process import KrigingProcess
from compexp_dist.surrogates.projection import (
    Fourier,
    Legendre,
    Projection,
    frequencies_up_to,
    orders,
)
from compexp_dist.surrogates.trend import Trend

MAX_TERMS = 2 * MAX_FREQUENCIES + 1
_PROJECTION_KEYS = ("degree", "centre")
_KRIGING_KEYS = ("trend", "kernel", "theta", "sigma2", "eta2", "anisotropic", "reml")
_DEFAULT_DEGREES = {"fourier": 1, "legendre": 2}


class PredictorKeys(TrendKeys):
    kernel: KernelName = "gaussian"
    theta: Thetas | None = None
    sigma2: Positive | None = None
    eta2: Annotated[float | Literal["estimate"], OrWord("estimate", Eta2)] | None = None
    anisotropic: bool = False
    reml: bool = False
    starts: Annotated[Count, Field(le=10_000)] = 5
    projection: Literal["fourier", "legendre"] | None = None
    degree: Annotated[Count, Field(le=100)] | None = None
    centre: bool = False

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        foreign_keys = _KRIGING_KEYS if self.projection else _PROJECTION_KEYS
        if strays := [key for key in foreign_keys if key in self.chosen]:
            relation = "does not apply to" if self.projection else "needs"
            raise sentence(f"{strays[0]} {relation} projection; leave it out")
        if self.frequencies and (self.degree or self.projection == "legendre"):
            raise sentence("frequencies choose a Fourier basis, in the place of a degree")
        self.check_frequencies()
        return self

    @property
    def chosen(self) -> list[str]:
        """The predictor's keys that do not have their defaults."""
        fields = PredictorKeys.model_fields.items()
        return [key for key, field in fields if getattr(self, key) != field.default]

    def projection_of(self, dataset: Dataset) -> Projection:
        basis = self.basis(len(dataset.space))
        return Projection(dataset.points, dataset.responses, basis, self.centre)

    def basis(self, factors: int) -> Fourier | Legendre:
        if self.frequencies:
            return Fourier(self.trend_for(factors))
        degree = self.degree or _DEFAULT_DEGREES[self.projection or "legendre"]
        # A term involves some k of the factors. In a Fourier basis, each of those has two signs.
        signs = 2 if self.projection == "fourier" else 1
        terms = sum(
            signs**k * math.comb(factors, k) * math.comb(degree, k) for k in range(degree + 1)
        )
        if terms > MAX_TERMS:
            raise InputError(
                f"degree = {degree} in {factors} factors has {terms:,} terms, "
                f"and the limit is {MAX_TERMS:,}; lower it"
            )
        if self.projection == "fourier":
            frequencies = frequencies_up_to(factors, degree)
            return Fourier(Trend.named("trigonometric", factors, frequencies))
        return Legendre(orders(factors, degree))

    def check_space(self, space: Space) -> None:
        """A projection's sums are integrals only over a full box."""
        if self.projection:
            space.refuse(lambda factor: factor.levels, "a projection", "use kriging")
            space.refuse_mixture("a projection", "use kriging")

    def is_anisotropic(self, space: Space) -> bool:
        """The gap between categories has no unit in common with the other factors."""
        return self.anisotropic or (not self.theta and bool(space.categories.any()))

    def likelihood_search(self, dataset: Dataset) -> LikelihoodSearch:
        """The search for the parameters of kriging that are not given."""
        space, factors = dataset.space, len(dataset.space)
        base = KrigingProcess(
            dataset.points,
            dataset.responses,
            self.trend_for(factors).within(space).by_category(space, dataset.points),
            self.kernel,
            np.array(each("theta", self.theta or [DEFAULT_THETA], factors)),
            noise=1 / self.eta2 if isinstance(self.eta2, float) else 0.0,
            given_sigma2=self.sigma2,
            restricted=self.reml,
            categories=tuple(space.categories.tolist()) if space.categories.any() else (),
        )
        free_thetas = 0
        if not self.theta:
            free_thetas = factors if self.is_anisotropic(space) else 1
        return LikelihoodSearch(base, free_thetas, frees_noise=self.eta2 == "estimate")
