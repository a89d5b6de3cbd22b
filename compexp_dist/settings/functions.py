"""The `function` key, which several kinds share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from compexp_dist.engine.storage.objects import Json
from compexp_dist.errors import InputError, suggestion
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.simulators.user import UserFunction
from compexp_dist.space.factors import Factor

_POINTS_PER_CALL = 1 << 16


def _check_reference(reference: str) -> str:
    place, _, name = reference.rpartition(":")
    if not place or not name.isidentifier():
        raise ValueError('must be "package.module:name" or "file.py:name"')
    return reference


def _check_function(name: str) -> str:
    if ":" not in name and name not in BUILTINS:
        raise ValueError(
            f"is not built in; {suggestion(name, BUILTINS)} "
            '(your own is "package.module:name" or "file.py:name")'
        )
    return name if name in BUILTINS else _check_reference(name)


Reference = Annotated[str, AfterValidator(_check_reference)]
Function = Annotated[str, AfterValidator(_check_function)]


def find(key: str, reference: str, folder: Path) -> UserFunction:
    try:
        return UserFunction.find(reference, folder)
    except InputError as error:
        raise InputError(f'{key} = "{reference}": {error}') from error


def is_symmetric(name: str, declared: bool | None) -> bool:
    """In its factors. The user's own is taken not to be, unless the job says that it is."""
    if name not in BUILTINS:
        return bool(declared)
    if declared and not BUILTINS[name].is_symmetric:
        raise InputError(f'symmetric = true does not hold for function = "{name}"; leave it out')
    return BUILTINS[name].is_symmetric and declared is not False


def resolve(name: str, count: int, folder: Path) -> Json:
    """Check the function. The store keeps a digest of the user's own, and never its code."""
    if name not in BUILTINS:
        return {"function": find("function", name, folder).digest}
    least, most = BUILTINS[name].least_factors, BUILTINS[name].most_factors
    if not least <= count <= (most or count):
        needed = least if most else f"at least {least}"
        raise InputError(f'function = "{name}" needs {needed} factors, not {count}')
    return {}


@dataclass(frozen=True)
class Simulator:
    """A function of the unit cube. The user's own is given points in the user's units."""

    name: str
    factors: tuple[Factor, ...]
    user: UserFunction | None

    @classmethod
    def of(cls, name: str, factors: Sequence[Factor], folder: Path | None) -> "Simulator":
        user = find("function", name, folder) if folder and name not in BUILTINS else None
        return cls(name, tuple(factors), user)

    @property
    def is_builtin(self) -> bool:
        return self.name in BUILTINS

    def __call__(self, columns: Sequence[FloatArray]) -> FloatArray:
        """`columns` has an array for each factor, and they broadcast against each other."""
        if self.user is None:
            return BUILTINS[self.name](columns)
        spread = np.broadcast_arrays(
            *(f.from_unit(x) for f, x in zip(self.factors, columns, strict=True))
        )
        values, names = np.empty(spread[0].shape), [factor.name for factor in self.factors]
        height = max(1, _POINTS_PER_CALL * len(values) // values.size)
        for top in range(0, len(values), height):
            points = np.stack([column[top : top + height] for column in spread], axis=-1)
            found = self.user.evaluate(points.reshape(-1, len(names)), names)
            values[top : top + height] = found.reshape(points.shape[:-1])
        return values
