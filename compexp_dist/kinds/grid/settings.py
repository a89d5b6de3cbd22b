"""The options of `predict --grid`."""

from typing import Annotated

from pydantic import Field

from compexp_dist.settings.schema import Settings, Whole

MAX_SIDE = 10**7


class GridSettings(Settings):
    grid: Annotated[Whole, Field(ge=2, le=MAX_SIDE)]
