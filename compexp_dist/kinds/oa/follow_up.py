"""The keys of response surface designs, and of what is added to an array."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from compexp_dist.designs.classical import surfaces
from compexp_dist.designs.classical.follow_up import FollowUp, check_blocks, has_middle
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import IntArray
from compexp_dist.settings.general_arrays import check_array_name
from compexp_dist.settings.schema import Count, Keys, Whole
from compexp_dist.space import Space
from compexp_dist.tables.designs import BLOCK

_USE_OPTIMAL = 'criterion = "d_optimal" takes any factors'
_SHORT_NAMES = {
    "ccd": surfaces.CENTRAL_COMPOSITE,
    "bbd": surfaces.BOX_BEHNKEN,
    "dsd": surfaces.DEFINITIVE_SCREENING,
}


def _check_name(name: str) -> str:
    spelling = name.lower().replace("_", "-").replace(" ", "-")
    spelling = _SHORT_NAMES.get(spelling, spelling)
    if spelling in surfaces.FACTOR_LIMITS:
        return spelling
    return check_array_name(name, others=list(surfaces.FACTOR_LIMITS))


class FollowUpKeys(Keys):
    array: Annotated[str, AfterValidator(_check_name)] | None = None
    axial: Literal["face", "rotatable"] | None = None
    fold: bool | None = None
    blocks: Annotated[Count, Field(le=64)] | None = None
    center_points: Annotated[Whole, Field(ge=0, le=1000)] | None = None

    @property
    def surface(self) -> str | None:
        return self.array if self.array in surfaces.FACTOR_LIMITS else None

    @property
    def has_blocks(self) -> bool:
        return (self.blocks or 1) > 1

    @property
    def is_followed_up(self) -> bool:
        return bool(self.surface or self.fold or self.has_blocks or self.center_points)

    def check_follow_up(self, space: Space) -> None:
        if self.axial and self.surface != surfaces.CENTRAL_COMPOSITE:
            raise InputError('axial needs array = "central-composite"; leave it out')
        if self.axial == "rotatable":
            space.refuse(lambda one: not one.is_range, "a rotatable design", "leave out axial")
        if self.fold and self.surface:
            raise InputError(f"a {self.surface} design needs no fold-over; leave out fold")
        if self.has_blocks and BLOCK in map(str.casefold, space.names):
            raise InputError(f"the blocks get a column named {BLOCK}; rename that factor")
        if self.center_points and not any(map(has_middle, space)):
            raise InputError("no factor has a middle value; leave out center_points")

    def check_search_size(self, runs: int, levels: Sequence[int]) -> None:
        """Refuse before a search what could not be added to its array."""
        if self.fold and runs >= math.prod(levels):
            raise InputError(
                "no fold-over of a full factorial separates any effects; leave out fold"
            )
        check_blocks(2 * runs if self.fold else runs, self.blocks or 1)

    def follow_up(self, array: IntArray, space: Space) -> FollowUp:
        center_points = self.center_points
        if center_points is None and self.surface:
            center_points = 1 if all(map(has_middle, space)) else 2
        return FollowUp(
            array.astype(np.int64),
            space,
            self.surface,
            is_rotatable=self.axial == "rotatable",
            fold=bool(self.fold),
            blocks=self.blocks or 1,
            center_points=center_points or 0,
        )


def surface_record(name: str, space: Space) -> Json:
    """The `levels` and the `array` of a response surface design, without its centre points."""
    taker = f"a {name} design"
    fewest, most = surfaces.FACTOR_LIMITS[name]
    if not fewest <= len(space) <= most:
        raise InputError(f"{taker} takes {fewest} to {most} factors, not {len(space)}")
    space.refuse_mixture(taker, _USE_OPTIMAL)
    space.refuse_correlations(taker, "leave them out")
    is_screening = name == surfaces.DEFINITIVE_SCREENING
    for factor in space:
        if not (has_middle(factor) or (is_screening and factor.levels == 2)):
            raise InputError(f"{factor.name} has no middle value for {taker}; {_USE_OPTIMAL}")
    has_two_levels = space.levels == 2
    if has_two_levels.all():
        raise InputError('every factor has two values, so ask for the array "smallest"')

    if is_screening:
        signs = surfaces.definitive_screening(has_two_levels)
    elif name == surfaces.BOX_BEHNKEN:
        signs = surfaces.box_behnken(len(space))
    else:
        signs = surfaces.central_composite(len(space))
    array = np.where(has_two_levels, signs > 0, signs + 1)
    return {"levels": np.where(has_two_levels, 2, 3).tolist(), "array": array.tolist()}
