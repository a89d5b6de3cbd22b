"""The keywords that say which columns of a table are factors, and of which type and range."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from compexp_dist.errors import InputError
from compexp_dist.space import Space
from compexp_dist.space.discrete import Label
from compexp_dist.space.factors import Factor
from compexp_dist.tables import cells
from compexp_dist.tables.designs import Inputs


@runtime_checkable
class _HasSpace(Protocol):
    """Stands for `Design` and `Simulation`, which take a while to import."""

    @property
    def _space(self) -> Space: ...


JobOrStore = str | Path | Mapping[str, Any] | _HasSpace
Range = tuple[float, float] | tuple[float, float, str] | Sequence[str] | Mapping[str, Any]


def space_of_design(data: object) -> Space | None:
    """The factors of a `Design` or a `Simulation`, which know their own."""
    return data._space if isinstance(data, _HasSpace) else None


def inputs_of(
    names: Sequence[str] | None,
    ranges: Mapping[str, Range] | None,
    factors: JobOrStore | None,
    *,
    default_space: Space | None = None,
    with_code: bool = False,
) -> Inputs:
    """`with_code` loads the functions among the constraints of `factors`."""
    if isinstance(names, str):
        names = [names]
    if not isinstance(ranges, Mapping | None):
        raise InputError('ranges must map names to ranges, as in {"x1": (0, 5)}')
    ranged = [_factor_of(name, keys) for name, keys in (ranges or {}).items()]
    held: dict[str, Label] = {}
    if factors is None:
        space = default_space
    elif isinstance(factors, _HasSpace):
        space = factors._space
    elif not isinstance(factors, str | os.PathLike | Mapping):
        raise InputError(
            'factors must be a job, a store, a Design, or a mapping such as {"x1": (0, 5)}'
        )
    else:
        from compexp_dist.jobs.spaces import constants_in, space_in  # Zarr is slow to load.

        space, held = space_in(factors, with_code), constants_in(factors)
    return Inputs([] if names is None else list(names), ranged, space, held=held)


def _are_labels(entries: Any) -> bool:
    """Whether a list names categories. Two numbers and a word are a range, even as text."""
    if not all(isinstance(entry, str | bool) for entry in entries):
        return False
    are_numbers = [cells.is_number(str(entry)) for entry in entries]
    is_range = len(entries) <= 3 and all(are_numbers[:2]) and not any(are_numbers[2:])
    return not is_range


def _factor_of(name: str, keys: Any) -> Factor:
    is_list = hasattr(keys, "__len__") and not isinstance(keys, Mapping | str)
    if is_list and not _are_labels(keys):
        words = tuple(keys[2:])
        if len(keys) < 2 or words not in ((), ("log",), ("linear",), ("int",)):
            raise InputError(f'the range of {name} must be (low, high) or (low, high, "log")')
        if words != ("int",):
            return Factor(name, float(keys[0]), float(keys[1]), log=words == ("log",))
    from compexp_dist.settings.factors import factor_of  # It imports pydantic, which is slow too.

    return factor_of(name, keys)
