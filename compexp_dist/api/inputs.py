"""The keywords that say which columns of a table are factors, and of which type and range."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from compexp_dist.errors import InputError
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.tables import cells
from compexp_dist.tables.designs import Inputs


@runtime_checkable
class _Design(Protocol):
    """That class takes a while to import."""

    @property
    def _space(self) -> Space: ...


JobOrStore = str | Path | Mapping[str, Any] | _Design
Range = tuple[float, float] | tuple[float, float, str] | Sequence[str] | Mapping[str, Any]


def inputs_of(
    data: object,
    names: Sequence[str] | None,
    ranges: Mapping[str, Range] | None,
    factors: JobOrStore | None,
    with_code: bool = False,
) -> Inputs:
    """If `data` is a `Design`, it knows its own factors."""
    listed = [names] if isinstance(names, str) else list(() if names is None else names)
    if not isinstance(ranges, Mapping | None):
        raise InputError('ranges must map names to ranges, as in {"x1": (0, 5)}')
    given = [_factor(name, keys) for name, keys in (ranges or {}).items()]
    if factors is None:
        return Inputs(listed, given, data._space if isinstance(data, _Design) else None)
    if isinstance(factors, _Design):
        return Inputs(listed, given, factors._space)
    from compexp_dist.jobs.spaces import space_in  # It imports Zarr, which takes a while.

    return Inputs(listed, given, space_in(factors, with_code))


def _are_labels(keys: Any) -> bool:
    """Two numbers are a range, even as text."""
    is_range = all(cells.is_number(str(end)) for end in keys[:2]) and len(keys) < 4
    is_range = is_range and not any(cells.is_number(str(word)) for word in keys[2:])
    return all(isinstance(key, str | bool) for key in keys) and not is_range


def _factor(name: str, keys: Any) -> Factor:
    is_listed = hasattr(keys, "__len__") and not isinstance(keys, Mapping | str)
    if is_listed and not _are_labels(keys):
        if len(keys) < 2 or tuple(keys[2:]) not in ((), ("log",), ("linear",), ("int",)):
            raise InputError(f'the range of {name} must be (low, high) or (low, high, "log")')
        if "int" not in keys[2:]:
            return Factor(name, float(keys[0]), float(keys[1]), "log" in keys[2:])
    from compexp_dist.settings.factors import factor_of

    return factor_of(name, keys)
