"""The `function` key, which several kinds share."""

from typing import Annotated

from pydantic import AfterValidator

from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.settings.folder import JobFolder
from compexp_dist.simulators.builtin import BUILTINS


def _check_reference(reference: str) -> str:
    module_or_file, _, name = reference.rpartition(":")
    if not module_or_file or not name.isidentifier():
        raise ValueError('must be "package.module:name" or "file.py:name"')
    return reference


def _check_function(name: str) -> str:
    if name in BUILTINS:
        return name
    if ":" not in name:
        raise ValueError(
            f"is not built in; {suggestion(name, BUILTINS)} "
            '(your own is "package.module:name" or "file.py:name")'
        )
    return _check_reference(name)


Reference = Annotated[str, AfterValidator(_check_reference)]  # A user's function.
Function = Annotated[str, AfterValidator(_check_function)]  # A user's, or a built-in one.


def is_symmetric(name: str, declared: bool | None) -> bool:
    """Whether a function is taken to be symmetric in its factors.

    `declared` is the job's key `symmetric`. A user's function is symmetric only if it says so.
    """
    if name not in BUILTINS:
        return bool(declared)
    if declared and not BUILTINS[name].is_symmetric:
        raise InputError(f'symmetric = true does not hold for function = "{name}"; leave it out')
    return BUILTINS[name].is_symmetric and declared is not False


def resolve_function(name: str, factors: int, folder: JobFolder) -> Json:
    """Find a user's function, or check that a built-in one takes this many factors.

    Returns what a store keeps of the function: a digest, or nothing for a built-in one.
    """
    if name not in BUILTINS:
        return folder.digests({"function": name})
    builtin = BUILTINS[name]
    if not builtin.least_factors <= factors <= (builtin.most_factors or factors):
        needed = str(builtin.least_factors)
        if not builtin.most_factors:
            needed = f"at least {needed}"
        raise InputError(f'function = "{name}" needs {needed} factors, not {factors}')
    return {}
