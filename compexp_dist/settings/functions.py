"""The `function` key, which several kinds share."""

from typing import Annotated

from pydantic import AfterValidator

from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.settings.folder import JobFolder
from compexp_dist.simulators.builtin import BUILTINS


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


def is_symmetric(name: str, declared: bool | None) -> bool:
    """In its factors. The user's own is taken not to be, unless the job says that it is."""
    if name not in BUILTINS:
        return bool(declared)
    if declared and not BUILTINS[name].is_symmetric:
        raise InputError(f'symmetric = true does not hold for function = "{name}"; leave it out')
    return BUILTINS[name].is_symmetric and declared is not False


def resolve_function(name: str, count: int, folder: JobFolder) -> Json:
    """Check it for so many factors, and return what a store keeps of it."""
    if name not in BUILTINS:
        return folder.digests({"function": name})
    least, most = BUILTINS[name].least_factors, BUILTINS[name].most_factors
    if not least <= count <= (most or count):
        needed = least if most else f"at least {least}"
        raise InputError(f'function = "{name}" needs {needed} factors, not {count}')
    return {}
