"""The keywords that say which columns of a table are factors, and on which ranges."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from compexp_dist.space.factors import Range, ranged
from compexp_dist.tables.designs import Inputs

JobOrStore = str | Path | Mapping[str, Any]


def inputs_of(
    names: Sequence[str] | None, ranges: Mapping[str, Range] | None, factors: JobOrStore | None
) -> Inputs:
    listed = [names] if isinstance(names, str) else list(() if names is None else names)
    if factors is None:
        return Inputs(listed, ranged(ranges))
    from compexp_dist.jobs.spaces import space_in  # It imports Zarr, which takes a while.

    return Inputs(listed, ranged(ranges), space_in(factors))
