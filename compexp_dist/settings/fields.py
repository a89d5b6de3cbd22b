"""The keys that describe a field's covariance, which `field` and the kind `minque` share."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array
from compexp_dist.settings.schema import Count, Keys, Listed, OrWord
from compexp_dist.variogram.definite import is_definite, largest_rho
from compexp_dist.variogram.layout import Layout, components_of
from compexp_dist.variogram.minque import IdentityPrior

MAX_COMPONENTS = 200
_MAX_VALUES = 200_000_000  # Components times plots.

Rho = Annotated[float, Field(ge=0, lt=1)]
_Length = Annotated[float, Field(ge=1e-6, le=1e6)]


class TrialKeys(Keys):
    components: Count
    spacing: Annotated[list[_Length], Field(min_length=1, max_length=2), Listed] = Field([1.0])
    anisotropic: bool = False
    trend: Literal["constant", "linear"] = "constant"

    def layout(self, present: Array) -> Layout:
        """With fewer components than were asked for, if there are no more or it is at a limit."""
        spacing = self.spacing[0], self.spacing[-1]
        most = min(MAX_COMPONENTS, _MAX_VALUES // int(np.count_nonzero(present)))
        found = components_of(present, min(self.components, most), spacing, self.anisotropic)
        return Layout(present, found, spacing, self.trend == "linear")

    def estimator(self, present: Array) -> IdentityPrior:
        """Once it is sure that every component can be estimated."""
        found = IdentityPrior(layout := self.layout(present))
        if (most := found.estimable()) == self.components:
            return found
        these = f"{counted(layout.plots, 'plot')} with a {self.trend} trend"
        if not most:
            raise InputError(f"{these} leave nothing to estimate a variance from")
        raise InputError(
            f"components = {self.components:,} cannot all be estimated from {these}; "
            f"the largest number that works is {most}"
        )


class FieldKeys(TrialKeys):
    prior: Annotated[float | Literal["iterated"], OrWord("iterated", Rho)] = 0.0
    likelihood: bool | None = None  # None leaves it to the size of the field.


def check_rho(layout: Layout, key: str, rho: float) -> None:
    if not is_definite(layout, rho**layout.distances):
        largest = largest_rho(layout, 1e-9)
        digits = 2 - math.floor(math.log10(max(min(largest, 1 - largest), 1e-7)))
        hint = "; give spacing in a smaller unit" * (largest < 1e-6)
        raise InputError(
            f"{key} = {rho:g} is not positive definite when it is cut off after "
            f"{counted(len(layout.components), 'component')}; the largest rho that works is "
            f"{math.floor(largest * 10**digits) / 10**digits}{hint}"
        )


def described(layout: Layout, anisotropic: bool) -> Json:
    """The components. A lag is in rows, then columns."""
    pairs = np.append(layout.pairs[0], layout.pairs[1:] // 2)
    found = {"distances": layout.distances.tolist(), "pairs": pairs.tolist()}
    return found | ({"lags": [list(c.lags[0]) for c in layout.components]} if anisotropic else {})


def labels(result: Json) -> tuple[str, list[str]]:
    """The heading of the components' column, and its cells."""
    if "lags" in result:
        return "rows, cols", [f"{rows}, {columns}" for rows, columns in result["lags"]]
    return "distance", [f"{distance:.4g}" for distance in result["distances"]]
