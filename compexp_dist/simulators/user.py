"""The user's function, which maps an (m, d) array to m values.

If a factor is a category, that is an array of objects, with the labels in its column.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.errors import InputError, RunError, suggestion
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.simulators import loading

_import_lock = threading.RLock()  # Loading changes `sys.path` and `sys.modules`.


@dataclass(frozen=True)
class UserFunction:
    """A function that the user names. If that is by its file, the source travels to the workers."""

    reference: str  # "package.module:name" or "file.py:name".
    folder: str  # It is searched for modules, after those that are installed.
    source: bytes | None  # The content of its file, if the reference names one.
    modules: loading.Digests  # Its own module, unless it has `source`, and its helpers in `folder`.

    @classmethod
    def find(cls, reference: str, folder: Path) -> "UserFunction":
        """The function of a job in `folder`. It is loaded at once, so that a fault shows early."""
        origin, _ = _split_reference(reference)
        if origin == "__main__":
            raise InputError(
                'workers cannot import __main__; put the function in a file, as "file.py:name"'
            )
        if origin.endswith(".py"):
            function = cls._in_file(reference, folder / Path(origin).expanduser())
        else:
            function = cls._in_module(reference, origin, str(folder))
        function.load()
        return function

    @classmethod
    def _in_file(cls, reference: str, path: Path) -> "UserFunction":
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        folder = str(path.parent)
        return cls(reference, folder, source, modules=loading.helpers_of(source, folder))

    @classmethod
    def _in_module(cls, reference: str, module: str, folder: str) -> "UserFunction":
        with _import_lock:
            loading.add_to_path(folder)
            source = loading.source_on_disk(module, folder)
        modules = ((module, loading.digest(source)), *loading.helpers_of(source, folder))
        return cls(reference, folder, source=None, modules=modules)

    @property
    def digest(self) -> str:
        """The digest that a store keeps of the function's code, with that of its helpers."""
        return loading.digest((self.source or b"") + repr(self.modules).encode())

    def load(self) -> Callable[..., Any]:
        """The function itself, which each process imports once."""
        with _import_lock:
            return _import_function(self)

    def share_with_subprocesses(self, scratch: Path) -> None:
        """Let a process pool that starts new interpreters find the functions beside this one."""
        if self.source is not None:
            loading.make_importable(self._path, self.source, scratch)

    @property
    def _path(self) -> Path:
        origin, _ = _split_reference(self.reference)
        return Path(self.folder, Path(origin).name)

    def evaluate(self, points: Array, names: Sequence[str]) -> FloatArray:
        """The value at each point. If any is not finite, or the call raises, the point is named."""
        try:
            values = self._call_for_numbers(points)
        except RunError:
            raise
        except (Exception, SystemExit) as error:
            point = self._point_that_raises(points)
            if point is None:
                location = f"on {len(points)} points"
            else:
                location = f"at {_describe_point(point, names)}"
            raise RunError(
                f"{self.reference} raised {type(error).__name__} {location}: {error}"
            ) from error
        is_finite = np.isfinite(values)
        if not is_finite.all():
            row = is_finite.argmin()
            raise RunError(
                f"{self.reference} returned {values[row]} at {_describe_point(points[row], names)}"
            )
        return values

    def _call_for_numbers(self, points: FloatArray) -> FloatArray:
        function = self.load()
        values = np.asarray(function(points.copy()))
        if values.dtype == object:  # As sums of its argument's columns are, beside a category.
            values = np.array(values.tolist())
        has_one_per_point = values.shape in ((len(points),), (len(points), 1))
        is_real = values.dtype.kind in "biuf"
        if not (has_one_per_point and is_real):
            raise RunError(
                f"{self.reference} must return a real number for each row of its (m, d) argument; "
                f"for shape {points.shape} it returned {values.dtype} of shape {values.shape}"
            )
        return values.astype(np.float64).reshape(-1)

    def _point_that_raises(self, points: FloatArray) -> FloatArray | None:
        """A point on which the function raises, by bisection. None if no one point is at fault."""
        while len(points) > 1:
            faulty_half = next(filter(self._raises, np.array_split(points, 2)), None)
            if faulty_half is None:
                return None
            points = faulty_half
        return np.asarray(points[0])

    def _raises(self, points: FloatArray) -> bool:
        try:
            self.load()(points.copy())
        except (Exception, SystemExit):
            return True
        return False


@dataclass(frozen=True)
class Weight:
    """The user's function as a weight on a design's points.

    A predicate gives true where a point is allowed. Any other is an intensity, of 0 or more.
    """

    function: UserFunction
    names: tuple[str, ...]  # The factors' names.
    is_predicate: bool

    def load(self) -> object:
        return self.function.load()

    def __call__(self, points: FloatArray) -> FloatArray:
        values = self.function.evaluate(points, self.names)
        if self.is_predicate:
            is_valid = (values == 0) | (values == 1)
            expected = "true or false"
        else:
            is_valid = values >= 0
            expected = "0 or more"
        if not is_valid.all():
            row = is_valid.argmin()
            raise RunError(
                f"{self.function.reference} returned {values[row]} at "
                f"{_describe_point(points[row], self.names)}, and must return {expected}"
            )
        return values


def _split_reference(reference: str) -> tuple[str, str]:
    """The file or module that a reference names, and the name of the function in it."""
    origin, _, name = reference.rpartition(":")
    return origin, name


def _describe_point(point: FloatArray, names: Sequence[str]) -> str:
    pairs = zip(names, point.tolist(), strict=True)
    return ", ".join(f"{name} = {value!r}" for name, value in pairs)


@cache
def _import_function(function: UserFunction) -> Callable[[FloatArray], Any]:
    origin, name = _split_reference(function.reference)
    loading.add_to_path(function.folder)
    _check_local_copies(function)
    loading.forget_if_changed(function.modules)
    if function.source is None:
        module = loading.import_by_name(origin)
    else:
        module = loading.import_from_source(function._path, function.source)
    loaded: Callable[[FloatArray], Any] | None = getattr(module, name, None)
    if callable(loaded):
        return loaded
    message = f"{origin} has no function {name}"
    callables = [other for other, value in vars(module).items() if callable(value)]
    if public := [other for other in callables if not other.startswith("_")]:
        message += f"; {suggestion(name, public)}"
    raise InputError(message)


def _check_local_copies(function: UserFunction) -> None:
    """Refuse a module that this machine has with another source than the launcher had."""
    for module, digest in function.modules:
        source = loading.source_on_disk(module, function.folder)
        if source and loading.digest(source) != digest:
            raise InputError(f"its copy of {module} differs from the launcher's")
