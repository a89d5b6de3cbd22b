"""What the engine is asked to compute: cases, each a list of stages, each a grid of shards."""

import io
import itertools
import math
import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np

from compexp_dist.ndarrays import Array

Index = tuple[int, ...]
Values = dict[str, Array]
Labels = Mapping[str, Sequence[str] | Sequence[float]]

MOST_LABELS = 1_000_000  # A longer axis has no coordinates.
OPEN = 0  # The size of an axis that is not known until its shard has been computed.


class Shard(NamedTuple):
    case: int
    stage: str
    at: Index

    def __str__(self) -> str:
        return f"case{self.case}/{self.stage}/{'.'.join(map(str, self.at))}"


class UserCode(Protocol):
    def load(self) -> object: ...


class Bundle(Protocol):
    """Files that a costly stage needs on each machine, as one stream of bytes."""

    @property
    def key(self) -> str:
        """A digest of the bytes."""

    @property
    def size(self) -> int: ...

    def blocks(self) -> Iterator[bytes]:
        """Read from the files themselves. It raises MachineError where those are not at hand."""


class Need(NamedTuple):
    """Outputs of an earlier shard of the same case. A shard names each other shard once."""

    stage: str
    at: Index
    outputs: tuple[str, ...]


class Records(NamedTuple):
    """The place of a stage whose shards are stored as records. Several may share a folder."""

    folder: str
    first: int  # The number of the first shard's record.


@dataclass(frozen=True)
class Output:
    """A stored array. Each shard fills the one chunk that has the shard's index.

    `chunks` covers the first axes, one for each axis of the stage's grid. The others are whole.
    A stage of records may also have the dtype "bytes", for any number of them.

    In a stage of one shard, an output may have `OPEN` sizes. That shard then writes its metadata.
    """

    sizes: Mapping[str, int]
    chunks: tuple[int, ...]
    dtype: str = "float64"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def is_open(self) -> bool:
        return self.chunks == (OPEN,)

    def with_shape(self, shape: Sequence[int]) -> "Output":
        """An open output, as one chunk of this shape. Any other stays as it is."""
        if not self.is_open:
            return self
        return Output(dict(zip(self.sizes, shape, strict=True)), (shape[0],), self.dtype)

    @classmethod
    def open(cls, axes: Sequence[str], dtype: str = "float64") -> "Output":
        return cls(dict.fromkeys(axes, OPEN), (OPEN,), dtype)

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return self.chunks + self.shape[len(self.chunks) :]

    @property
    def chunk_bytes(self) -> int:
        itemsize = 64 if self.dtype in ("string", "bytes") else np.dtype(self.dtype).itemsize
        return math.prod(self.chunk_shape) * itemsize

    def region(self, at: Index) -> tuple[slice, ...]:
        """The part of the array that a shard fills."""
        return tuple(
            slice(i * chunk, min((i + 1) * chunk, size))
            for i, chunk, size in zip(at, self.chunks, self.shape, strict=False)
        )

    def shape_at(self, at: Index) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.region(at)) + self.shape[len(at) :]

    def blank(self, at: Index) -> Array:
        """A shard's chunk before it is filled: NaN, or for other types 0."""
        return np.full(self.shape_at(at), np.nan if self.dtype == "float64" else 0, self.dtype)


class Stage(ABC):
    """A grid of shards that one pure function computes. It is pickled into each of its tasks."""

    # A gate has one shard. If its output "stop" is true, the case's later stages are not run.
    is_gate = False
    # Whether each place along the first axis is a chain of shards, which must run in turn.
    has_chains = False
    # Whether a shard that is done stays so, even if one that it needed is computed again.
    survives_recompute = False

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def grid(self) -> Mapping[str, int]:
        """The shards along each named axis. Those along the first can run side by side."""
        return {self.name.rstrip("0123456789"): 1}

    @property
    @abstractmethod
    def outputs(self) -> Mapping[str, Output]: ...

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The CPU time of all its shards, estimated."""

    @property
    def memory(self) -> float:
        """The bytes that a shard works in besides its outputs, estimated."""
        return 0

    @property
    def holds_interpreter(self) -> bool:
        """Whether its time goes into Python or SciPy, so that threads would only take turns."""
        return False

    @property
    def user_code(self) -> Sequence[UserCode]:
        """The user's functions that it runs. Each worker is checked by loading them."""
        return ()

    @property
    def labels(self) -> Labels:
        """What the places along some axes stand for. An axis that no output has is ignored."""
        return {}

    @property
    def coordinates(self) -> Mapping[str, Array]:
        """The values along some of the outputs' axes, which are stored beside them for xarray."""
        axes = {axis for output in self.outputs.values() for axis in output.sizes}
        return {
            axis: np.array(labels, "T" if isinstance(labels[0], str) else None)
            for axis, labels in self.labels.items()
            if axis in axes and len(labels) <= MOST_LABELS
        }

    @property
    def records(self) -> Records | None:
        """Where its shards are stored, if they are too many and too small for a chunk each."""
        return None

    @property
    def version(self) -> str:
        """What else its shards depend on, among the keys that a store's job may change."""
        return ""

    @property
    def substitutes(self) -> Values:
        """What replaces a lost chunk, for each output that is not worth computing a shard again."""
        return {}

    def needs(self, at: Index) -> Sequence[Need]:
        return ()

    @abstractmethod
    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        """The outputs of one shard, given the values that it `needs`, which it may read once."""

    @property
    def shape(self) -> Index:
        return tuple(self.grid.values())

    @property
    def shards(self) -> int:
        return math.prod(self.shape)

    @property
    def shard_bytes(self) -> float:
        """The memory that a shard takes. A chunk is held as computed, padded, encoded, digested."""
        return self.memory + 4 * sum(output.chunk_bytes for output in self.outputs.values())

    @property
    def store_bytes(self) -> int:
        receipt_bytes = 60 * len(self.outputs)
        chunk_bytes = sum(output.chunk_bytes for output in self.outputs.values())
        return self.shards * (receipt_bytes + chunk_bytes)

    def per_shard(self, dtype: str = "float64", **sizes: int) -> Output:
        """An output that has the grid's axes, and then these."""
        return Output({**self.grid, **sizes}, (1,) * len(self.grid), dtype)

    def conform(self, at: Index, values: Values) -> Values:
        """A shard's outputs as they will be stored."""
        conformed = {}
        for name, output in self.outputs.items():
            if output.dtype == "bytes":
                conformed[name] = np.asarray(values[name], np.uint8)
                continue
            dtype = "T" if output.dtype == "string" else output.dtype
            conformed[name] = np.asarray(values[name], dtype)
            shape = conformed[name].shape
            expected = output.with_shape(shape).shape_at(at)
            if shape != expected:
                raise ValueError(f"{name} has shape {shape}, not {expected}")
        return conformed

    def converted(self, old: "Stage", values: Values) -> Values:
        """The record of a shard that a stage of the same name has stored in chunks."""
        return values

    def indices(self) -> Iterator[Index]:
        """Each shard's index, in the order of running: the first axis varies fastest."""
        return (at[::-1] for at in itertools.product(*map(range, self.shape[::-1])))


class Attempt(NamedTuple):
    """What the engine tells a costly shard while it runs."""

    name: str  # No other store's shards have it.
    folder: Path | None  # Beside the store, if that is on a disk that this worker sees.
    predecessors: int  # The attempts whose workers died. Their programs may not have ended yet.
    check: Callable[[], None]  # To call a few times a second. It raises to stop.
    open_bundle: Callable[[Bundle], BinaryIO]


class CostlyStage(Stage):
    """Each shard may take hours, fail for good, or differ if it is repeated.

    So the first result that is stored stands, and a failure is a result: the output "status" is
    then its cause. It is OK otherwise, or empty if there was nothing to do. The output "seconds"
    is how long the shard took.
    """

    OK = "ok"
    survives_recompute = True

    @property
    def cores(self) -> int:
        """How many cores a shard uses, all on one machine."""
        return 1

    @property
    def at_once(self) -> int | None:
        """The most shards that may run at a time."""
        return None

    @property
    def time_limit(self) -> float | None:
        """The most seconds that a shard can take."""
        return None

    @property
    def bundle(self) -> Bundle | None:
        return None

    @property
    def trials(self) -> int:
        """How many of its first shards must finish before `abort_reason` is asked."""
        return 0

    def abort_reason(self, trials: Sequence[Values]) -> str | None:
        """A reason to stop the whole job."""
        return None

    def has_failed(self, values: Values) -> bool:
        """Whether a shard whose status is not OK still counts as a failure."""
        return True

    @property
    def summary_outputs(self) -> tuple[str, ...]:
        """The outputs that `has_failed` and `is_outdated` are given, which are quick to read."""
        return ("status",)

    @property
    def may_be_outdated(self) -> bool:
        """Whether its job has changed in the store, so that its shards are worth looking at."""
        return False

    def is_outdated(self, values: Values, folder: Path | None) -> bool:
        """Whether `revised` would add to a stored shard. `folder` is as in an `Attempt`."""
        return False

    def revised(self, values: Values, folder: Path | None) -> Values:
        """A stored shard, with what the job now wants of it."""
        return values

    @abstractmethod
    def name_of(self, at: Index) -> str:
        """What the user calls a shard."""

    def describe_loss(self, at: Index, lost: Sequence[str]) -> str:
        """The warning for a shard that has got substitutes for these outputs."""
        return f"damage has lost the {' and '.join(lost)} of {self.name_of(at)}; its outputs stand"

    @abstractmethod
    def is_result_of(self, at: Index, inputs: Sequence[Values], values: Values) -> bool:
        """Whether `perform` has made these values from these inputs."""

    @abstractmethod
    def perform(self, at: Index, inputs: Iterable[Values], attempt: Attempt) -> Values:
        """Make the shard. Raises MachineError if it has no result, through no fault of its own."""

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        """Perform a shard outside any execution: nothing stops it, and its files are at hand."""
        name = f"compexp-{uuid.uuid4().hex[:8]}"
        return self.perform(at, inputs, Attempt(name, None, 0, lambda: None, _bundle_in_memory))


def _bundle_in_memory(bundle: Bundle) -> BinaryIO:
    return io.BytesIO(b"".join(bundle.blocks()))


Work = Sequence[Sequence[Stage]]


def bundles_of(work: Work) -> list[Bundle]:
    """The bundles of the costly stages, each only once."""
    by_key = {}
    for stage in itertools.chain.from_iterable(work):
        if isinstance(stage, CostlyStage) and stage.bundle:
            by_key[stage.bundle.key] = stage.bundle
    return list(by_key.values())


def padded(array: Array, shape: Sequence[int]) -> Array:
    """The array in the leading corner of one of this shape, whose rest is NaN or empty text."""
    whole = np.full(shape, "", "T") if array.dtype.kind == "T" else np.full(shape, np.nan)
    if array.size:
        whole[tuple(map(slice, array.shape))] = array
    return whole


def zarr_names(names: Sequence[str], reserved: Sequence[str] = ()) -> list[str]:
    """The names, as far as a Zarr key allows. One that would clash gets a number."""
    plain = [re.sub(r"\W", "_", name).lstrip("_") for name in names]
    taken = ["", "receipt", *reserved, *map(str.lower, plain)]
    return [
        name if taken.count(name.lower()) == 1 else f"{name}.{number}"
        for number, name in enumerate(plain, 1)
    ]


def pieces(total: int, size: int) -> int:
    """How many pieces of this size it takes to hold the total."""
    return -(-total // size)


def piece(total: int, size: int, number: int) -> range:
    """The items of one piece. The last may be short."""
    return range(total)[number * size : (number + 1) * size]


def even_size(total: int, most: float) -> int:
    """The size, at most `most` and at least 1, that cuts `total` into the fewest, even pieces."""
    if not total:
        return 1
    largest = int(min(total, max(1, most)))
    return pieces(total, pieces(total, largest))
