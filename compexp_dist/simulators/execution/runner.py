"""One run, from its point to its outputs or the cause of its failure."""

import math
import shutil
import signal
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.simulators.execution import calls, server, templates
from compexp_dist.simulators.execution.files import File
from compexp_dist.simulators.execution.isolation import DiedError, isolated
from compexp_dist.simulators.execution.outputs import MissingError, Reading, tail
from compexp_dist.simulators.execution.templates import Point
from compexp_dist.simulators.user import UserFunction
from compexp_dist.space import Space

_LOG_BYTES, _LONGEST_CAUSE = 2000, 300

Found = list[float | MissingError] | str  # Each output, or else why there is none.
Check = Callable[[], None]


class Outcome(NamedTuple):
    values: list[float]  # NaN for one that it did not give.
    failure: str | None
    log: str = ""  # The end of what it printed.
    seconds: float = 0.0
    is_kept: bool = False  # Whether its folder is.


@dataclass(frozen=True, kw_only=True)
class Runner(ABC):
    outputs: tuple[str, ...]
    files: tuple[File, ...] = ()
    timeout: float | None = None
    cores: int = 1
    keeps_folders: bool = False

    @abstractmethod
    def _found(
        self, point: Point, folder: Path, environment: Mapping[str, str], check: Check
    ) -> Found: ...

    def written(self, point: Point) -> list[File]:
        return list(self.files)

    def run(self, point: Point, number: int, folder: Path, check: Check) -> Outcome:
        """`folder` is emptied first."""
        check()
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        began, is_kept = time.monotonic(), False
        try:
            for file in self.written(point):
                file.write(folder)
            try:
                found = self._found(point, folder, {"COMPEXP_RUN": str(number)}, check)
            except TimeoutError:
                found = f"timeout after {self.timeout:g} s"
            values, failure = self._judged(found)
            is_kept = self.keeps_folders or bool(failure and self._is_worth_a_look(folder))
            return Outcome(values, failure, _log(folder), time.monotonic() - began, is_kept)
        finally:
            if not is_kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _is_worth_a_look(self, folder: Path) -> bool:
        return True

    def _judged(self, found: Found) -> tuple[list[float], str | None]:
        if isinstance(found, str):
            return [math.nan] * len(self.outputs), " ".join(found.split())[:_LONGEST_CAUSE]
        values, faults = [], []
        for name, value in zip(self.outputs, found, strict=True):
            if isinstance(value, MissingError):
                faults.append(f"{name} is missing: {value}")
            elif not math.isfinite(value):
                faults.append(f"{name} is {'NaN' if math.isnan(value) else 'infinite'}")
            values.append(value if isinstance(value, float) and math.isfinite(value) else math.nan)
        return values, "; ".join(faults)[:_LONGEST_CAUSE] or None


def _log(folder: Path) -> str:
    parts = []
    for name in server.STREAMS:
        with suppress(OSError):
            parts.append(tail(folder / name, _LOG_BYTES).strip())
    return "\n".join(filter(None, parts))


def _ending(code: int) -> str:
    with suppress(ValueError):
        return f"killed by {signal.Signals(-code).name}"
    return f"exit code {code}"


@dataclass(frozen=True, kw_only=True)
class Program(Runner):
    command: tuple[str, ...]
    templates: tuple[File, ...]
    readings: tuple[Reading, ...]

    def arguments(self, point: Point) -> list[str]:
        return [templates.filled(argument, point) for argument in self.command]

    def filled(self, point: Point) -> list[File]:
        texts = (templates.filled(templates.decoded(t.content), point) for t in self.templates)
        pairs = zip(self.templates, map(templates.encoded, texts), strict=True)
        return [template._replace(content=content) for template, content in pairs]

    def written(self, point: Point) -> list[File]:
        return [*self.files, *self.filled(point)]

    def _found(
        self, point: Point, folder: Path, environment: Mapping[str, str], check: Check
    ) -> Found:
        """If the process between us and the program dies, that is no result, and is raised."""
        execute = partial(server.execute, self.arguments(point), folder, environment)
        if code := isolated(execute, None, self.cores, self.timeout, check):
            return code if isinstance(code, str) else _ending(code)
        found: list[float | MissingError] = []
        for reading in self.readings:
            try:
                found.append(reading.value(folder))
            except MissingError as error:
                found.append(error)
        return found


@dataclass(frozen=True, kw_only=True)
class Function(Runner):
    function: UserFunction
    is_vectorized: bool

    def _found(
        self, point: Point, folder: Path, environment: Mapping[str, str], check: Check
    ) -> Found:
        call = partial(
            calls.call, self.function, point, self.is_vectorized, self.outputs, folder, environment
        )
        try:
            found = isolated(call, self.function, self.cores, self.timeout, check)
        except DiedError as error:
            return _ending(error.code)
        if isinstance(found, str):
            return found
        return [MissingError("it was not returned") if value is None else value for value in found]

    def _is_worth_a_look(self, folder: Path) -> bool:
        """Only if it has written something that the store does not hold."""
        given = {Path(file.name).parts[0] for file in self.files}
        return any(
            path.stat().st_size > _LOG_BYTES
            if path.name in server.STREAMS
            else path.name not in given
            for path in folder.iterdir()
        )


@dataclass(frozen=True, kw_only=True)
class Builtin(Runner):
    """A test function, which takes the factors' places in the unit cube."""

    name: str
    space: Space

    def _found(
        self, point: Point, folder: Path, environment: Mapping[str, str], check: Check
    ) -> Found:
        places = (f.to_unit(np.array([f.value_of(point[f.name])])) for f in self.space)
        return [float(BUILTINS[self.name](list(places))[0])]
