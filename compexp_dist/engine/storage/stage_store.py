"""One stage in a store: its arrays, and the receipts that say which shards are done."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from compexp_dist.engine.stage import Index, Output, Shard, Stage, Values
from compexp_dist.engine.storage import chunks
from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.errors import StoreError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array

_RECEIPT = "receipt"
_CHUNK = re.compile(r"c(\.\d+)+")
_READ_AHEAD_BYTES, _READ_AHEAD_SHARDS = 1 << 25, 32


class DamageError(StoreError):
    """A shard has a receipt, and its chunks are not those that the receipt describes."""

    def __init__(self, address: str, shard: Shard, part: str) -> None:
        super().__init__(address, shard, part)
        self.shard, self.part = shard, part

    def __str__(self) -> str:
        address, shard, part = self.args
        return (
            f"{address}: shard {shard} is damaged ({part}); "
            "run the job again to recompute it and what depends on it"
        )


@dataclass(frozen=True)
class StageStore:
    """The job fixes all metadata, so none is read to find a chunk."""

    objects: Objects
    identity: str
    case: int
    stage: str
    grid: Mapping[str, int]
    outputs: Mapping[str, Output]
    substitutes: Values = field(default_factory=dict)  # For outputs that a shard can do without.

    @property
    def path(self) -> str:
        return f"case{self.case}/{self.stage}"

    def prepare(self, stage: Stage) -> None:
        """Write the metadata. Only launchers do, and all write the same."""
        for name, values in stage.coordinates.items():
            axis = Output({name: len(values)}, (len(values),))
            self.objects.put_node(f"{self.path}/{name}", chunks.array_node(axis))
            self.objects.put({f"{self.path}/{name}/c.0": chunks.encoded(axis, values)})
        *arrays, vouching = self._nodes().items()
        self.objects.put_nodes(dict(arrays))
        self.objects.put_node(*vouching)

    def is_prepared(self) -> bool:
        """Whether this machine sees the stage, in this very store and not one that replaced it."""
        return self.objects.attributes(self.path).get("store") == self.identity

    def has_sound_metadata(self) -> bool:
        """Attributes that a user has added do no harm."""
        return self.is_prepared() and all(
            (self.objects.node(path) or {}) | {"attributes": {}} == node | {"attributes": {}}
            for path, node in self._nodes().items()
        )

    def receipts(self) -> Iterator[Index]:
        """The shards that are done."""
        shape = tuple(self.grid.values())
        for name in filter(_CHUNK.fullmatch, self.objects.names(f"{self.path}/{_RECEIPT}")):
            at = tuple(map(int, name.split(".")[1:]))
            if len(at) == len(shape) and all(i < n for i, n in zip(at, shape, strict=True)):
                yield at

    def has_receipt(self, at: Index) -> bool:
        return self.objects.get([self._key(_RECEIPT, at)]) != [None]

    def commit(self, at: Index, values: Values) -> None:
        digests = {name: self._digest(name, at, values[name]) for name in self.outputs}
        self._put(at, {name: values[name] for name in self.outputs})
        # Last, so that a crash above leaves the shard to be run again.
        self._put(at, {_RECEIPT: np.full((1,) * len(at), json.dumps(digests), "T")})

    def _put(self, at: Index, values: Values) -> None:
        self.objects.put(
            {self._key(n, at): chunks.encoded(self._output(n), v) for n, v in values.items()}
        )

    def withdraw(self, at: Index) -> None:
        """Make a shard count as not done."""
        self.objects.delete(self._key(_RECEIPT, at))

    def read(self, at: Index, names: Sequence[str]) -> Values:
        return next(self.read_each([at], names))

    def read_each(self, indices: Iterable[Index], names: Sequence[str]) -> Iterator[Values]:
        """Outputs of shards that are done, checked against their receipts."""
        for result in self.attempt_each(indices, names):
            if isinstance(result, DamageError):
                raise result
            yield result

    def salvage(self, at: Index, names: Sequence[str]) -> tuple[Values, list[str]]:
        """A shard's outputs with substitutes for those that are lost, and the names of those."""
        values: Values = {}
        lost = []
        for name in names:
            result = next(self.attempt_each([at], [name]))
            if not isinstance(result, DamageError):
                values |= result
            elif result.part in self.substitutes:
                values[name] = self.substitutes[name]
                lost.append(name)
            else:
                raise result
        return values, lost

    def mend(self, at: Index) -> list[str]:
        """Store the substitutes, and return their names. DamageError if they are not enough."""
        values, lost = self.salvage(at, list(self.outputs))
        self.commit(at, values)
        return lost

    def attempt_each(
        self, indices: Iterable[Index], names: Sequence[str]
    ) -> Iterator[Values | DamageError]:
        size = 1 + sum(self.outputs[name].chunk_bytes for name in names)
        ahead, left = max(1, min(_READ_AHEAD_SHARDS, _READ_AHEAD_BYTES // size)), iter(indices)
        while batch := list(itertools.islice(left, ahead)):
            keys = [self._key(name, at) for at in batch for name in (_RECEIPT, *names)]
            found = iter(self.objects.get(keys))
            for at in batch:
                yield self._checked(at, next(found), {name: next(found) for name in names})

    def _checked(
        self, at: Index, receipt: bytes | None, stored: dict[str, bytes | None]
    ) -> Values | DamageError:
        values, name = {}, _RECEIPT
        try:
            digests = json.loads(chunks.decoded(self._output(_RECEIPT), at, receipt).item())
            for name, chunk in stored.items():
                values[name] = chunks.decoded(self.outputs[name], at, chunk)
                if self._digest(name, at, values[name]) != digests[name]:
                    raise ValueError("the digests differ")
        except (ValueError, LookupError, RuntimeError):  # What the codecs raise, too.
            return DamageError(self.objects.address, Shard(self.case, self.stage, at), name)
        return values

    def _digest(self, name: str, at: Index, values: Array) -> str:
        """It covers the chunk's place too, so a chunk from elsewhere does not pass."""
        place = f"{self.identity} {self.path}/{name} {list(at)} {list(values.shape)}"
        digest = hashlib.sha256(place.encode())
        if values.dtype.kind == "T":
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
        return digest.hexdigest()[:32]

    def _output(self, name: str) -> Output:
        receipts = Output(self.grid, (1,) * len(self.grid), "string")
        return receipts if name == _RECEIPT else self.outputs[name]

    def _key(self, name: str, at: Index) -> str:
        return f"{self.path}/{name}/{chunks.key(self._output(name), at)}"

    def _nodes(self) -> dict[str, Json]:
        """The stage's group comes last, since it vouches for the others."""
        names = (*self.outputs, _RECEIPT)
        return {
            f"case{self.case}": group({}),
            **{f"{self.path}/{name}": chunks.array_node(self._output(name)) for name in names},
            self.path: group({"store": self.identity}),
        }
