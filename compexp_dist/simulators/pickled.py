"""A function that has no file to be loaded from, as in a notebook. It travels as a pickle."""

import functools
import pickle
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any

import cloudpickle

from compexp_dist.errors import InputError, describe
from compexp_dist.simulators import loading
from compexp_dist.simulators.fingerprints import Fingerprints
from compexp_dist.simulators.function_text import text_of
from compexp_dist.simulators.lost_assignments import warn_of_lost_assignments
from compexp_dist.simulators.user import UserFunction


@dataclass(frozen=True)
class PickledFunction(UserFunction):
    """A function that is loaded from its pickle. Its `source` serves only for its digest."""

    pickled: bytes = b""
    fingerprints: tuple[tuple[str, str], ...] = ()  # Each thing that may change, and its digest.
    unchecked: tuple[str, ...] = ()  # What the function uses that has no fingerprint.

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "PickledFunction":
        name = getattr(function, "__name__", "")
        try:
            pickled = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(f"{name} cannot be sent to a worker: {describe(error)}") from error
        source = text_of(function).encode()
        fingerprints = Fingerprints(function)
        warn_of_lost_assignments(fingerprints.user_functions)
        return cls(
            reference=f"python:{name if name.isidentifier() else 'function'}",
            folder=str(_folder_of(function)),
            source=source,
            modules=(),
            pickled=pickled,
            fingerprints=tuple(fingerprints.digests.items()),
            unchecked=tuple(sorted(fingerprints.unchecked)),
        )

    def load(self) -> Callable[..., Any]:
        return _unpickle(self)

    def share_with_subprocesses(self, scratch: Path) -> None:
        """Let a process pool get a notebook's functions by value, as they have no module here."""
        ForkingPickler.reducer_override = _reduce_by_value  # type: ignore[method-assign]


def _folder_of(function: Callable[..., Any]) -> Path:
    """The folder in which a worker looks for the modules that the function's pickle names."""
    module = sys.modules.get(getattr(function, "__module__", ""))
    return Path(getattr(module, "__file__", None) or ".").absolute().parent


@functools.lru_cache(maxsize=8)
def _unpickle(function: PickledFunction) -> Callable[..., Any]:
    loading.add_to_path(function.folder)
    loaded: Callable[..., Any] = pickle.loads(function.pickled)
    return loaded


def _reduce_by_value(pickler: pickle.Pickler, value: Any) -> Any:
    """Hand to cloudpickle each function or class that another process could not import."""
    if not isinstance(value, types.FunctionType | type):
        return NotImplemented
    is_importable = value.__module__ != "__main__" and "<" not in value.__qualname__
    if is_importable:
        return NotImplemented
    return pickle.loads, (cloudpickle.dumps(value),)
