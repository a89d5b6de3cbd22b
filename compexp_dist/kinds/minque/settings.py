"""The keys of a `minque` job."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from compexp_dist.ndarrays import Array
from compexp_dist.settings.fields import Rho, TrialKeys
from compexp_dist.settings.schema import Count, Listed, Settings, Whole, sentence
from compexp_dist.variogram.layout import MAX_DENSE_PLOTS

_Rhos = Annotated[list[Rho], Field(min_length=1, max_length=100), Listed]


class MinqueSettings(Settings, TrialKeys):
    rows: Count
    columns: Count
    rho: _Rhos
    prior_rho: _Rhos = Field([0.0])
    replicates: Annotated[Whole, Field(ge=0, le=10**8)] = 0
    known_mean: bool = True

    @property
    def plots(self) -> int:
        return self.rows * self.columns

    @property
    def present(self) -> Array:
        """The mask of the plots that have a yield, which here is all of them."""
        return np.ones((self.rows, self.columns), np.bool_)

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.plots > MAX_DENSE_PLOTS:
            raise sentence(
                f"rows times columns is {self.plots:,}, and the limit is {MAX_DENSE_PLOTS:,}, "
                "since the exact variances need dense matrices"
            )
        if self.replicates == 1:
            raise sentence("replicates = 1 gives no variance; use 0, or at least 2")
        if self.replicates and self.components < 2:
            raise sentence("replicates fit rho, which needs at least 2 components")
        return self
