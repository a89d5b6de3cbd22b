"""What a kind of job provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from compexp_dist.blocks import Block
from compexp_dist.designs.orthogonal.sampling import SAMPLINGS, sampled
from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.errors import InputError, suggestion
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.settings.schema import Settings
from compexp_dist.space.factors import Factor

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Choice:
    """Which design of a case to export. None leaves a choice to the kind."""

    rank: int | None = None
    by: str | None = None
    chain: int | None = None
    theta: float | None = None
    with_existing: bool | None = None
    sampling: str | None = None
    relabel: bool | None = None
    seed: int | None = None
    family: str | None = None

    def allow(self, kind: str, *names: str) -> None:
        for field in fields(self):
            if getattr(self, field.name) is not None and field.name not in names:
                raise InputError(
                    f"--{field.name.replace('_', '-')} does not apply to a store of kind {kind}"
                )

    def among(self, count: int) -> int:
        """The index of the chosen rank."""
        rank = 1 if self.rank is None else self.rank
        if not count:
            raise InputError("the store holds no design to export")
        if not 1 <= rank <= count:
            raise InputError(f"--rank {rank} is out of range: the store ranks {count}, from 1")
        return rank - 1

    def sampled(self, runs: IntArray, levels: Sequence[int], seed: int) -> FloatArray:
        """An array's runs as points. `seed` is the job's."""
        if self.sampling not in (None, *SAMPLINGS):
            raise InputError(
                f"there is no sampling {self.sampling}; "
                f"{suggestion(self.sampling or '', SAMPLINGS)}"
            )
        if self.seed is not None and self.seed < 0:
            raise InputError(f"--seed must be 0 or more, not {self.seed}")
        return sampled(
            runs,
            levels,
            self.sampling or "corner",
            bool(self.relabel),
            seed if self.seed is None else self.seed,
        )

    def theta_among(self, thetas: Sequence[float]) -> int:
        if self.theta is not None and self.theta not in thetas:
            listed = ", ".join(f"{theta:g}" for theta in thetas)
            raise InputError(f"--theta {self.theta:g} is not among the job's: {listed}")
        return 0 if self.theta is None else thetas.index(self.theta)


@dataclass(frozen=True)
class Case(ABC, Generic[S]):
    """One combination of a job's settings.

    `inputs` is what the settings refer to, such as the contents of files. `layout` is how the work
    is cut into shards. Both are stored, so a store needs no other file, and resumes as it began
    even in a release that would cut it otherwise.
    """

    settings: S
    inputs: Json
    layout: Json
    folder: Path | None = None  # Of the job file. None in a store, whose code is never run.

    kind: ClassVar[str]
    schema: ClassVar[type[Settings]]
    # Raised when the same job would give other numbers, so that no store mixes old and new.
    revision: ClassVar[int] = 1
    # The keys that a later run may raise. The shards that stay in place must stay the same.
    extensible: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def resolve(cls, settings: S, folder: Path) -> Json:
        """Read and check what the settings refer to, and return the `inputs`."""
        return {}

    @property
    def is_random(self) -> bool:
        return False

    @property
    def seed(self) -> int:
        return self.settings.seed or 0

    @property
    @abstractmethod
    def factors(self) -> Sequence[Factor]: ...

    @property
    def files(self) -> list[str]:
        """The tables that the job reads."""
        return []

    def seconds(self) -> float:
        """The CPU time, estimated from the settings and inputs alone."""
        return sum(stage.seconds for stage in self.stages())

    def measured_seconds(self) -> float:
        """The same for `plan`, which may time a sample, since no result depends on it."""
        return self.seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        """A layout whose shards take about so long."""
        return {}

    @abstractmethod
    def stages(self) -> list[Stage]: ...

    def size(self) -> dict[str, int]:
        """The counts that `plan` shows."""
        return {}

    @abstractmethod
    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        """The result of the shards that are done."""

    @classmethod
    def pool(cls, runs: Sequence[tuple[Self, StageStates]], confidence: float) -> Json:
        """The result of this case in several stores together."""
        raise InputError(f"stores of kind {cls.kind} cannot be pooled; aggregate them one by one")

    def design(self, accounts: StageStates, choice: Choice) -> FloatArray:
        """One design, in the unit cube."""
        raise InputError(f"a store of kind {self.kind} holds no design; try --results")

    def offered(self, accounts: StageStates) -> list[Json]:
        """Its best designs, for another job: `points`, or an array's `levels` and `generator`."""
        return [{"points": self.design(accounts, Choice()).tolist()}]

    def scores(self, accounts: StageStates) -> tuple[list[str], Iterable[Sequence[object]]]:
        """The names and the rows of a table of every design that it scored."""
        raise InputError(f"--scores does not apply to a store of kind {self.kind}")

    @staticmethod
    @abstractmethod
    def present(result: Json) -> list[Block]:
        """An aggregate, for people."""

    def answer(self, result: Json) -> str:
        """The same in a sentence."""
        return next((block for block in self.present(result) if isinstance(block, str)), "")

    def headline(self, result: Json) -> Json:
        """The same as a row of a table of cases."""
        return {"result": self.answer(result)}

    def verdict(self, results: Sequence[Json]) -> str:
        """What several cases show together, if anything, after a space."""
        return ""

    @abstractmethod
    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        """The result as a flat table. Every row has the same keys."""


def finite(value: Any) -> float | None:
    """For JSON, which has no NaN and no infinity."""
    return float(value) if value is not None and math.isfinite(value) else None


def listed(values: FloatArray) -> list[Any]:
    """The same, for each entry of an array."""
    found: list[Any] = np.where(np.isfinite(values), values, np.array(None)).tolist()
    return found


def pieces(total: int, size: int) -> int:
    return -(-total // size)


def even_size(total: int, most: float) -> int:
    """The size, at most `most` and at least 1, that cuts `total` into the fewest, even pieces."""
    return pieces(total, pieces(total, int(min(total, max(1, most))))) if total else 1


def with_interval(name: str, ends: Sequence[float] | None) -> Json:
    """Two columns of a table."""
    return dict(zip((f"{name}_low", f"{name}_high"), ends or (None, None), strict=True))
