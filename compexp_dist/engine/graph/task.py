"""What a worker does: read a shard's inputs, compute it, and write it if it sees the store."""

import itertools
import pickle
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from compexp_dist.engine import blas
from compexp_dist.engine.stage import Index, Stage, Values
from compexp_dist.engine.storage.stage_store import StageStore
from compexp_dist.errors import CompexpError, StoreError
from compexp_dist.version import build


class UnfitError(CompexpError):
    """This worker cannot take part in the job."""


@dataclass(frozen=True)
class Stored:
    """The shard is in the store."""


@dataclass(frozen=True)
class Blind:
    """The worker does not see the store. It has computed the shard if it needed no input."""

    values: Values | None


@dataclass(frozen=True)
class Failed:
    error: str
    trace: str = ""


Outcome = Stored | Blind | Failed | StoreError | UnfitError


@dataclass(frozen=True)
class Task:
    stage: Stage
    at: Index
    stage_stores: dict[str, StageStore]  # The stage's own, and those that it reads.
    inputs: Sequence[Values] | None = None  # Sent along when workers cannot read them.

    def read_inputs(self) -> Iterator[Values]:
        """As they are asked for, so that a shard may read more than fits in memory."""
        for (stage, outputs), needs in itertools.groupby(
            self.stage.needs(self.at), lambda need: (need.stage, need.outputs)
        ):
            yield from self.stage_stores[stage].read_each((need.at for need in needs), outputs)

    def __call__(self) -> Outcome:
        Loading(list(filter(None, [self.stage.load, self.stage.requirement])))()
        stage_store = self.stage_stores[self.stage.name]
        if self.inputs is None and self.stage.needs(self.at) and not _sees(stage_store):
            return Blind(None)
        inputs = self.read_inputs() if self.inputs is None else self.inputs
        try:
            with blas.one_thread():
                values = stage_store.conform(self.at, self.stage.compute(self.at, inputs))
        except StoreError:
            raise
        except Exception as error:
            return Failed(describe(error), traceback.format_exc())
        # Asked now, because the store may have been replaced while the shard ran.
        if not _sees(stage_store):
            return Blind(values)
        try:
            stage_store.commit(self.at, values)
        except StoreError:
            return Blind(values)  # The launcher may have the right or the room that we lack.
        return Stored()


def _sees(stage_store: StageStore) -> bool:
    try:
        return stage_store.is_prepared()
    except CompexpError:
        return False


@dataclass(frozen=True)
class Loading:
    """The check that a worker has the code that it will run."""

    loaders: Sequence[Callable[[], object]]

    def __call__(self) -> None:
        try:
            for load in self.loaders:
                load()
        except Exception as error:
            raise UnfitError(describe(error)) from error


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, CompexpError) else f"{type(error).__name__}: {error}"


def sealed(action: Callable[[], object]) -> bytes:
    """Bytes whose `pickle.loads` performs the action on a worker, and gives its result.

    Dask then carries only a built-in and bytes. The scheduler needs none of our code, and a worker
    that lacks it raises an ordinary error, where unpacking a task of ours would kill it in silence.
    """
    return pickle.dumps(_Envelope(pickle.dumps(action)))


@dataclass(frozen=True)
class _Envelope:
    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return perform, (build(), self.content)


def perform(sender: str, content: bytes) -> object:
    """Every release keeps this name and signature, so that any two can tell they differ."""
    if sender != build():
        raise UnfitError(f"it has compexp {build()}, and the launcher has {sender}")
    try:
        return pickle.loads(content)()
    except StoreError as error:
        return error
