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

_loading = threading.RLock()


@dataclass(frozen=True)
class UserFunction:
    """ "package.module:name" or "file.py:name". A file's source travels with it to the workers."""

    reference: str
    folder: str  # Searched for modules, after those that are installed.
    source: bytes | None
    modules: loading.Digests  # Its own module, unless it has `source`, and its helpers in `folder`.

    @classmethod
    def find(cls, reference: str, folder: Path) -> "UserFunction":
        place = reference.rpartition(":")[0]
        if place == "__main__":
            raise InputError(
                'workers cannot import __main__; put the function in a file, as "file.py:name"'
            )
        if place.endswith(".py"):
            path = folder / Path(place).expanduser()
            try:
                source = path.read_bytes()
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from error
            function = cls(
                reference, str(path.parent), source, loading.helpers_of(source, str(path.parent))
            )
        else:
            with _loading:
                loading.search(str(folder))
                source = loading.source_of(place, str(folder))
            function = cls(
                reference,
                str(folder),
                None,
                ((place, loading.digest(source)), *loading.helpers_of(source, str(folder))),
            )
        function.load()
        return function

    @property
    def digest(self) -> str:
        return loading.digest((self.source or b"") + repr(self.modules).encode())

    def load(self) -> Callable[..., Any]:
        with _loading:
            return _load(self)

    def share_with_subprocesses(self, scratch: Path) -> None:
        """Let a process pool that starts new interpreters find the functions beside this one."""
        if self.source is not None:
            loading.make_importable(self._path, self.source, scratch)

    @property
    def _path(self) -> Path:
        return Path(self.folder, Path(self.reference.rpartition(":")[0]).name)

    def evaluate(self, points: Array, names: Sequence[str]) -> FloatArray:
        """Its values, all finite, or an error that names a point at fault."""
        try:
            values = self._apply(points)
        except RunError:
            raise
        except (Exception, SystemExit) as error:
            culprit = self._culprit(points)
            place = f"on {len(points)} points" if culprit is None else f"at {named(culprit, names)}"
            raise RunError(
                f"{self.reference} raised {type(error).__name__} {place}: {error}"
            ) from error
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise RunError(
                f"{self.reference} returned {values[row]} at {named(points[row], names)}"
            )
        return values

    def _apply(self, points: FloatArray) -> FloatArray:
        values = np.asarray(self.load()(points.copy()))
        if values.dtype == object:  # As sums of its argument's columns are, beside a category.
            values = np.array(values.tolist())
        if (
            values.shape not in ((len(points),), (len(points), 1))
            or values.dtype.kind not in "biuf"
        ):
            raise RunError(
                f"{self.reference} must return a real number for each row of its (m, d) argument; "
                f"for shape {points.shape} it returned {values.dtype} of shape {values.shape}"
            )
        return values.astype(np.float64).reshape(-1)

    def _culprit(self, points: FloatArray) -> FloatArray | None:
        """A point on which it raises, by bisection, if the fault lies with one."""
        while len(points) > 1:
            faulty = next(filter(self._raises, np.array_split(points, 2)), None)
            if faulty is None:
                return None
            points = faulty
        return np.asarray(points[0])

    def _raises(self, points: FloatArray) -> bool:
        try:
            self.load()(points.copy())
        except (Exception, SystemExit):
            return True
        return False


@dataclass(frozen=True)
class Weight:
    """A function that a design's points answer to: a predicate, or else an intensity."""

    function: UserFunction
    names: tuple[str, ...]
    is_predicate: bool

    def load(self) -> object:
        return self.function.load()

    def __call__(self, points: FloatArray) -> FloatArray:
        values = self.function.evaluate(points, self.names)
        sound = (values == 0) | (values == 1) if self.is_predicate else values >= 0
        for row in np.flatnonzero(~sound)[:1]:
            raise RunError(
                f"{self.function.reference} returned {values[row]} at "
                f"{named(points[row], self.names)}, "
                f"and must return {'true or false' if self.is_predicate else '0 or more'}"
            )
        return values


def named(point: FloatArray, names: Sequence[str]) -> str:
    return ", ".join(
        f"{name} = {value!r}" for name, value in zip(names, point.tolist(), strict=True)
    )


@cache
def _load(function: UserFunction) -> Callable[[FloatArray], Any]:
    place, _, name = function.reference.rpartition(":")
    loading.search(function.folder)
    for needed, digest in function.modules:
        source = loading.source_of(needed, function.folder)
        if source and loading.digest(source) != digest:
            raise InputError(f"its copy of {needed} differs from the launcher's")
    loading.forget_stale(function.modules)
    if function.source is None:
        module = loading.imported(place)
    else:
        module = loading.executed(function._path, function.source)
    found: Callable[[FloatArray], Any] | None = getattr(module, name, None)
    if not callable(found):
        known = [n for n, value in vars(module).items() if callable(value) and n[0] != "_"]
        raise InputError(
            f"{place} has no function {name}" + (f"; {suggestion(name, known)}" if known else "")
        )
    return found
