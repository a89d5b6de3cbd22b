"""The keys of a `compare` job. Those of a family are checked by its own kind."""

from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import CRITERIA, DEFAULT_THETA, MAX_MATRIX_POINTS
from compexp_dist.settings.factors import Correlations, Factors, MixtureKeys, SpaceKeys
from compexp_dist.settings.functions import Function
from compexp_dist.settings.schema import Count, Listed, Settings, Theta, Whole, one_of
from compexp_dist.settings.surrogates import SurrogateKeys
from compexp_dist.simulators.builtin import BUILTINS

_ALL_CRITERIA_UP_TO_POINTS = 300  # Larger designs get only the cheap criteria by default.


class CompareSettings(Settings):
    function: Function
    factors: Factors
    mixture: MixtureKeys | None = None
    correlations: Correlations | None = None
    points: Annotated[Whole, Field(ge=2, le=MAX_MATRIX_POINTS)]
    replicates: Annotated[Count, Field(le=1_000_000)] = 100
    surrogate: SurrogateKeys = SurrogateKeys.model_construct(kind="mars")
    test_points: Annotated[Whole, Field(ge=2, le=1_000_000)] = 2000
    test: dict[str, Any] = Field({"family": "strauss"})
    criteria: Annotated[list[Annotated[str, one_of(tuple(CRITERIA))]], Listed] | None = None
    theta: Theta = DEFAULT_THETA
    designs: Annotated[dict[str, dict[str, Any]], Field(min_length=1, max_length=100)]

    @model_validator(mode="before")
    @classmethod
    def _with_implied_keys(cls, keys: object) -> object:
        """Add the defaults that depend on other keys, and expand a `test` that is only a name."""
        if not isinstance(keys, dict):
            return keys
        implied: dict[str, Any] = {}
        builtin = BUILTINS.get(str(keys.get("function")))
        if builtin and builtin.most_factors:
            implied["factors"] = builtin.most_factors
        with suppress(ValueError):  # The keys' own checks will say what is wrong.
            space_keys = {key: keys[key] for key in SpaceKeys.model_fields if key in keys}
            if not SpaceKeys.model_validate(space_keys).space.is_continuous:
                implied["test"] = {"family": "sobol"}
        test = keys.get("test")
        if isinstance(test, str):
            keys = keys | {"test": {"file": test} if "." in test else {"family": test}}
        return implied | keys

    @model_validator(mode="after")
    def _fill_criteria(self) -> Self:
        """The store keeps the list, so that a new criterion does not change what it holds."""
        if self.criteria is not None:
            names = self.criteria
        elif self.points <= _ALL_CRITERIA_UP_TO_POINTS:
            names = list(CRITERIA)
        else:
            names = [
                name
                for name, criterion in CRITERIA.items()
                if criterion.cost and not criterion.needs_matrix
            ]
        vars(self)["criteria"] = list(dict.fromkeys(names))  # The model is frozen.
        return self
