"""The keys that describe a field's covariance, which `field` and the kind `minque` share."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array, IntArray
from compexp_dist.settings.schema import Count, Keys, Listed, OrWord
from compexp_dist.variogram.definite import is_definite, largest_rho
from compexp_dist.variogram.layout import Layout, components_of
from compexp_dist.variogram.minque import IdentityPrior

MAX_COMPONENTS = 200
_MAX_VALUES = 200_000_000  # Components times plots.

Rho = Annotated[float, Field(ge=0, lt=1)]
_Length = Annotated[float, Field(ge=1e-6, le=1e6)]


class TrialKeys(Keys):
    """The keys of a field trial's model: its components of covariance, and its trend."""

    components: Count
    spacing: Annotated[list[_Length], Field(min_length=1, max_length=2), Listed] = Field([1.0])
    anisotropic: bool = False
    trend: Literal["constant", "linear"] = "constant"

    def layout(self, present: Array) -> Layout:
        """The layout of the plots that are `present`.

        It has fewer components than were asked for if the field has no more, or at a limit of size.
        """
        spacing = (self.spacing[0], self.spacing[-1])  # One length serves rows and columns.
        plots = int(np.count_nonzero(present))
        count = min(self.components, MAX_COMPONENTS, _MAX_VALUES // plots)
        components = components_of(present, count, spacing, self.anisotropic)
        return Layout(present, components, spacing, has_trend=self.trend == "linear")

    def estimator(self, present: Array, treatments: IntArray | None = None) -> IdentityPrior:
        """MINQUE with the identity prior. It is an error unless it can estimate every component."""
        layout = replace(self.layout(present), treatments=treatments)
        estimator = IdentityPrior(layout)
        estimable = estimator.estimable()
        if estimable == self.components:
            return estimator
        trial = f"{counted(layout.plots, 'plot')} with a {self.trend} trend"
        if treatments is not None:
            trial += f" and {treatments.max() + 1:,} treatments"
        if estimable == 0:
            raise InputError(f"{trial} leave nothing to estimate a variance from")
        raise InputError(
            f"components = {self.components:,} cannot all be estimated from {trial}; "
            f"the largest number that works is {estimable}"
        )


class FieldKeys(TrialKeys):
    prior: Annotated[float | Literal["iterated"], OrWord("iterated", Rho)] = 0.0
    likelihood: bool | None = None  # None leaves it to the size of the field.


def check_rho(layout: Layout, key: str, rho: float) -> None:
    """Check that rho^distance, cut off after the layout's components, is a valid correlation."""
    if is_definite(layout, rho**layout.distances):
        return
    largest = largest_rho(layout, tolerance=1e-9)
    message = (
        f"{key} = {rho:g} is not positive definite when it is cut off after "
        f"{counted(len(layout.components), 'component')}; the largest rho that works is "
        f"{_rounded_down(largest)}"
    )
    if largest < 1e-6:
        message += "; give spacing in a smaller unit"
    raise InputError(message)


def _rounded_down(rho: float) -> float:
    """A correlation rounded down, to three significant digits of its distance from 0 or 1."""
    distance = max(min(rho, 1 - rho), 1e-7)
    scale: int = 10 ** (2 - math.floor(math.log10(distance)))
    return math.floor(rho * scale) / scale


def described(layout: Layout, anisotropic: bool) -> Json:
    """Each component's distance and number of pairs, and if anisotropic its lag (rows, columns)."""
    # The layout counts a pair both ways round, except in the first component: a plot with itself.
    pairs = np.append(layout.pairs[0], layout.pairs[1:] // 2)
    description = {"distances": layout.distances.tolist(), "pairs": pairs.tolist()}
    if anisotropic:
        description["lags"] = [list(component.lags[0]) for component in layout.components]
    return description


def labels(result: Json) -> tuple[str, list[str]]:
    """The heading and the cells of the column that names the components in a table."""
    if "lags" in result:
        return "rows, cols", [f"{rows}, {columns}" for rows, columns in result["lags"]]
    return "distance", [f"{distance:.4g}" for distance in result["distances"]]
