"""One stage in a store: its arrays, and the receipts that say which shards are done."""

import asyncio
import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from zarr.storage import StorePath

from compexp_dist.engine.stage import Index, Output, Shard, Stage, Values
from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.errors import CompexpError, StoreError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array

_RECEIPT = "receipt"
_CHUNK = re.compile(r"c(\.\d+)+")
_READ_AHEAD_BYTES, _READ_AHEAD_SHARDS = 1 << 25, 32


class DamageError(StoreError):
    """A shard has a receipt, and its chunks are not those that the receipt describes."""

    def __init__(self, address: str, shard: Shard, part: str) -> None:
        super().__init__(address, shard, part)
        self.shard = shard

    def __str__(self) -> str:
        address, shard, part = self.args
        return (
            f"{address}: shard {shard} is damaged ({part}); "
            "run the job again to recompute it and what depends on it"
        )


@dataclass(frozen=True)
class StageStore:
    """The job fixes all metadata, so arrays are built from it and never opened."""

    objects: Objects
    identity: str
    case: int
    stage: str
    grid: Mapping[str, int]
    outputs: Mapping[str, Output]

    @property
    def path(self) -> str:
        return f"case{self.case}/{self.stage}"

    def prepare(self, stage: Stage) -> None:
        """Write the metadata. Only launchers do, and all write the same."""
        for name, values in stage.coordinates.items():
            axis = replace(self, outputs={name: Output({name: len(values)}, (len(values),))})
            self.objects.put_node(f"{self.path}/{name}", _array_node(axis.outputs[name]))
            self.objects.wait(axis._put(name, (0,), values), writing=True)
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
        return self.objects.wait(self.objects.backend().exists(self._receipt_key(at)))

    def commit(self, at: Index, values: Values) -> None:
        self.objects.wait(self._commit(at, values), writing=True)

    async def _commit(self, at: Index, values: Values) -> None:
        digests = {name: self._digest(name, at, values[name]) for name in self.outputs}
        await asyncio.gather(*(self._put(name, at, values[name]) for name in self.outputs))
        # Last, so that a crash above leaves the shard to be run again.
        await self._put(_RECEIPT, at, np.full((1,) * len(at), json.dumps(digests), "T"))

    def withdraw(self, at: Index) -> None:
        """Make a shard count as not done."""
        self.objects.delete(self._receipt_key(at))

    def _receipt_key(self, at: Index) -> str:
        return f"{self.path}/{_RECEIPT}/c.{'.'.join(map(str, at))}"

    def read(self, at: Index, names: Sequence[str]) -> Values:
        return next(self.read_each([at], names))

    def read_each(self, indices: Iterable[Index], names: Sequence[str]) -> Iterator[Values]:
        """Outputs of shards that are done, checked against their receipts."""
        for found in self.attempt_each(indices, names):
            if isinstance(found, DamageError):
                raise found
            yield found

    def attempt_each(
        self, indices: Iterable[Index], names: Sequence[str]
    ) -> Iterator[Values | DamageError]:
        async def read_all(batch: list[Index]) -> list[Values | DamageError]:
            return await asyncio.gather(*(self._read(at, names) for at in batch))

        size = 1 + sum(self.outputs[name].chunk_bytes for name in names)
        ahead, left = max(1, min(_READ_AHEAD_SHARDS, _READ_AHEAD_BYTES // size)), iter(indices)
        while batch := list(itertools.islice(left, ahead)):
            yield from self.objects.wait(read_all(batch))

    async def _read(self, at: Index, names: Sequence[str]) -> Values | DamageError:
        values, name = {}, _RECEIPT
        try:
            digests = json.loads((await self._get(_RECEIPT, at)).item())
            for name in names:
                values[name] = await self._get(name, at)
                if self._digest(name, at, values[name]) != digests[name]:
                    raise ValueError("the digests differ")
        except CompexpError:
            raise
        except (ValueError, LookupError, RuntimeError):  # What the codecs raise, too.
            return DamageError(self.objects.address, Shard(self.case, self.stage, at), name)
        return values

    async def _get(self, name: str, at: Index) -> Array:
        array = self._array(name, writing=False)
        values = np.asarray(await array.getitem(self._output(name).region(at)))
        # Zarr reads a missing chunk as the fill value, which may happen to be the right one.
        may_be_fill = not (
            values.flat[0] if values.dtype.kind == "T" else np.nan_to_num(values.flat[0])
        )
        key = array.metadata.encode_chunk_key(at + (0,) * (values.ndim - len(at)))
        if may_be_fill and not await (array.store_path / key).exists():
            raise LookupError(key)
        return values

    async def _put(self, name: str, at: Index, values: Array) -> None:
        # As an array that has no edge, or Zarr would first read a chunk that overlaps the edge.
        output = self._output(name)
        whole = np.full(output.chunk_shape, _FILLS.get(output.dtype, 0), values.dtype)
        whole[tuple(map(slice, values.shape))] = values
        region = tuple(slice(i * n, (i + 1) * n) for i, n in zip(at, output.chunks, strict=True))
        await self._array(name, writing=True).setitem(region, whole)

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

    def _array(self, name: str, writing: bool) -> "zarr.AsyncArray[Any]":
        output = self._output(name)
        node = _array_node(output)
        if writing:
            sizes = zip(output.shape, output.chunk_shape, strict=True)
            node["shape"] = [size + -size % chunk for size, chunk in sizes]
        return _built(self.objects, f"{self.path}/{name}", json.dumps(node), writing)

    def _nodes(self) -> dict[str, Json]:
        """The stage's group comes last, since it vouches for the others."""
        names = (*self.outputs, _RECEIPT)
        return {
            f"case{self.case}": group({}),
            **{f"{self.path}/{name}": _array_node(self._output(name)) for name in names},
            self.path: group({"store": self.identity}),
        }


_FILLS: dict[str, Any] = {"float64": "NaN", "string": "", "bool": False}


def _array_node(output: Output) -> Json:
    if output.dtype == "string":
        codecs: list[Json] = [{"name": "vlen-utf8", "configuration": {}}]
    else:
        blosc = {"cname": "lz4", "clevel": 3, "shuffle": "shuffle", "blocksize": 0}
        codecs = [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {
                "name": "blosc",
                "configuration": blosc | {"typesize": np.dtype(output.dtype).itemsize},
            },
        ]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(output.shape),
        "dimension_names": list(output.sizes),
        "data_type": output.dtype,
        "fill_value": _FILLS.get(output.dtype, 0),
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": list(output.chunk_shape)},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [*codecs, {"name": "crc32c"}],
        "attributes": {},
    }


@lru_cache(maxsize=256)
def _built(objects: Objects, path: str, node: str, writing: bool) -> "zarr.AsyncArray[Any]":
    array = zarr.AsyncArray.from_dict(StorePath(objects.backend(writing), path), json.loads(node))
    return array.with_config({"write_empty_chunks": True})
