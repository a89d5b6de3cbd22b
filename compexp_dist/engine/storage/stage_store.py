"""One stage in a store: its arrays, and the receipts that say which shards are done.

A shard writes one chunk of each output, and then its *receipt*: a chunk of the array "receipt",
with a digest of each output. A shard without a receipt is not done, whatever chunks it has left.
Every read checks the outputs against the receipt.
"""

import hashlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from compexp_dist.engine.stage import MOST_LABELS, Index, Output, Shard, Stage, Values
from compexp_dist.engine.storage import chunks
from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.errors import StoreError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array

_RECEIPT = "receipt"
_CHUNK_KEY = re.compile(r"c(\.\d+)+")
# Shards are fetched in batches, within both of these limits.
_BATCH_BYTES = 32 * 2**20
_BATCH_SHARDS = 32


class DamageError(StoreError):
    """A shard has a receipt, and its chunks are not those that the receipt describes."""

    def __init__(self, address: str, shard: Shard, part: str) -> None:
        super().__init__(address, shard, part)  # So that it can be pickled.
        self.shard = shard
        self.part = part  # The name of the damaged output, or "receipt".

    def __str__(self) -> str:
        address, shard, part = self.args
        return (
            f"{address}: shard {shard} is damaged ({part}); "
            "run the job again to recompute it and what depends on it"
        )


@dataclass(frozen=True)
class StageStore:
    """Reads and writes the shards of one stage of one case.

    The job fixes all metadata, so none is read to find a chunk.
    """

    objects: Objects
    identity: str  # The identity of the whole store.
    case: int
    stage: str
    grid: Mapping[str, int]
    outputs: Mapping[str, Output]
    substitutes: Values = field(default_factory=dict)  # For outputs that a shard can do without.
    version: str = ""  # A shard of another version of the stage does not pass its check.

    @property
    def path(self) -> str:
        return f"case{self.case}/{self.stage}"

    @property
    def work_folder(self) -> Path | None:
        """The folder beside the store in which the case's costly shards work, if it has one."""
        folder = self.objects.work_folder
        return folder / f"case{self.case}" if folder else None

    # Metadata

    def prepare(self, stage: Stage) -> None:
        """Write the coordinates and the metadata. Only launchers do, and all write the same."""
        for name, values in stage.coordinates.items():
            dtype = "string" if values.dtype.kind == chunks.TEXT else str(values.dtype)
            axis = Output({name: len(values)}, (len(values),), dtype)
            self.objects.put_node(f"{self.path}/{name}", chunks.array_node(axis))
            self.objects.put({f"{self.path}/{name}/c.0": chunks.encoded(axis, values)})
        for name, labels in stage.labels.items():
            if len(labels) > MOST_LABELS:  # The axis may have had them before it was extended.
                self.objects.delete_folder(f"{self.path}/{name}")
        nodes = self._nodes()
        stage_group = nodes.pop(self.path)
        self.objects.put_nodes(nodes)
        # Last, since `is_prepared` takes it to mean that all the rest is there.
        self.objects.put_node(self.path, stage_group)

    def is_prepared(self) -> bool:
        """Whether this machine sees the stage, in this very store and not one that replaced it."""
        return self.objects.attributes(self.path).get("store") == self.identity

    def has_sound_metadata(self) -> bool:
        """Whether the metadata is as `prepare` wrote it. A user may have added attributes."""
        if not self.is_prepared():
            return False
        for path, expected in self._nodes().items():
            stored = self.objects.node(path) or {}
            if _without_attributes(stored) != _without_attributes(expected):
                return False
        return True

    def _nodes(self) -> dict[str, Json]:
        """The metadata, by path, of the case's group, each array and the stage's group."""
        nodes = {f"case{self.case}": group({})}
        for name in (*self.outputs, _RECEIPT):
            if not self._array(name).is_open:
                nodes[f"{self.path}/{name}"] = chunks.array_node(self._array(name))
        nodes[self.path] = group({"store": self.identity})
        return nodes

    # Writing shards, and their receipts

    def receipts(self) -> Iterator[Index]:
        """The index of each shard that is done. Only the receipts' names are read."""
        shape = tuple(self.grid.values())
        for name in self.objects.names(f"{self.path}/{_RECEIPT}"):
            if not _CHUNK_KEY.fullmatch(name):
                continue
            at = tuple(map(int, name.removeprefix("c.").split(".")))
            if len(at) == len(shape) and all(i < size for i, size in zip(at, shape, strict=True)):
                yield at

    def has_receipt(self, at: Index) -> bool:
        (receipt,) = self.objects.get([self._key(_RECEIPT, at)])
        return receipt is not None

    def commit(self, at: Index, values: Values) -> None:
        """Store a shard's outputs, and then its receipt."""
        digests = {name: self._digest(name, at, values[name]) for name in self.outputs}
        receipt = np.full((1,) * len(at), json.dumps(digests), chunks.TEXT)
        self._put_chunks(at, {name: values[name] for name in self.outputs})
        # Last, so that a crash above leaves the shard to be run again.
        self._put_chunks(at, {_RECEIPT: receipt})

    def _put_chunks(self, at: Index, values: Values) -> None:
        contents = {}
        for name, chunk_values in values.items():
            output = self._array(name).with_shape(chunk_values.shape)
            if self._array(name).is_open:
                self.objects.put_node(f"{self.path}/{name}", chunks.array_node(output))
            contents[self._key(name, at)] = chunks.encoded(output, chunk_values)
        self.objects.put(contents)

    def withdraw_each(self, indices: Iterable[Index]) -> None:
        """Make shards count as not done, by deleting their receipts."""
        self.objects.delete_each([self._key(_RECEIPT, at) for at in indices])

    def tidy(self, only_full: bool = False) -> None:
        """Join small objects into fewer. Chunks stay as they are."""

    def mend(self, at: Index) -> list[str]:
        """Store substitutes for a shard's lost outputs, and return the names of those.

        Raises DamageError if something is lost that has no substitute.
        """
        values, lost = self.salvage(at, list(self.outputs))
        self.commit(at, values)
        return lost

    # Reading shards that are done

    def read(self, at: Index, names: Sequence[str]) -> Values:
        """The named outputs of one shard. Raises DamageError if any is damaged."""
        return next(self.read_each([at], names))

    def says_stop(self, at: Index) -> bool:
        """Whether this stage, which is a gate, has stopped its case."""
        return bool(self.read(at, ["stop"])["stop"].item())

    def read_each(self, indices: Iterable[Index], names: Sequence[str]) -> Iterator[Values]:
        """The named outputs of each shard in turn. Raises DamageError at the first damaged one."""
        for values_or_damage in self.attempt_each(indices, names):
            if isinstance(values_or_damage, DamageError):
                raise values_or_damage
            yield values_or_damage

    def attempt_each(
        self, indices: Iterable[Index], names: Sequence[str]
    ) -> Iterator[Values | DamageError]:
        """Like `read_each`, but yield the error of a damaged shard, and go on to the next."""
        shard_bytes = 1 + sum(self.outputs[name].chunk_bytes for name in names)  # Never 0.
        batch_size = max(1, min(_BATCH_SHARDS, _BATCH_BYTES // shard_bytes))
        remaining = iter(indices)
        while batch := list(itertools.islice(remaining, batch_size)):
            keys = [self._key(name, at) for at in batch for name in (_RECEIPT, *names)]
            contents = iter(self.objects.get(keys))
            for at in batch:
                receipt = next(contents)
                output_chunks = {name: next(contents) for name in names}
                yield self._decode_and_verify(at, receipt, output_chunks)

    def salvage(self, at: Index, names: Sequence[str]) -> tuple[Values, list[str]]:
        """A shard's outputs with substitutes for those that are lost, and the names of those.

        Raises DamageError if something is lost that has no substitute.
        """
        with suppress(DamageError):
            return self.read(at, names), []
        values: Values = {}
        lost = []
        for name in names:
            try:
                values |= self.read(at, [name])
            except DamageError as damage:
                if damage.part not in self.substitutes:
                    raise
                values[name] = self.substitutes[name]
                lost.append(name)
        return values, lost

    def _decode_and_verify(
        self, at: Index, receipt: bytes | None, output_chunks: dict[str, bytes | None]
    ) -> Values | DamageError:
        values = {}
        part = _RECEIPT  # The part that is being decoded, which an error names.
        try:
            digests = json.loads(chunks.decoded(self._array(_RECEIPT), at, receipt).item())
            for part, chunk in output_chunks.items():
                values[part] = chunks.decoded(self._as_stored(part), at, chunk)
                if self._digest(part, at, values[part]) != digests[part]:
                    raise ValueError("the digests differ")
        except (ValueError, LookupError, RuntimeError, TypeError):  # The codecs raise these too.
            return DamageError(self.objects.address, Shard(self.case, self.stage, at), part)
        return values

    # Chunks

    def _digest(self, name: str, at: Index, values: Array) -> str:
        """A digest of a chunk's values and location, so that one from elsewhere does not pass."""
        location = f"{self.identity} {self.path}/{name} {list(at)} {list(values.shape)}"
        digest = hashlib.sha256((location + self.version).encode())
        if values.dtype.kind == chunks.TEXT:
            digest.update(json.dumps(values.tolist()).encode())
        else:
            little_endian = values.astype(values.dtype.newbyteorder("<"), copy=False)
            digest.update(little_endian.tobytes())
        return digest.hexdigest()[:32]

    def _array(self, name: str) -> Output:
        """The layout of an output, or of the array of receipts."""
        if name == _RECEIPT:
            return Output(self.grid, chunks=(1,) * len(self.grid), dtype="string")
        return self.outputs[name]

    def _as_stored(self, name: str) -> Output:
        """An output, with the shape that its shard has given it if it is open."""
        output = self.outputs[name]
        if not output.is_open:
            return output
        node = self.objects.node(f"{self.path}/{name}") or {}
        stored = output.with_shape(node["shape"])
        if _without_attributes(node) != _without_attributes(chunks.array_node(stored)):
            raise ValueError("the metadata has changed")
        return stored

    def _key(self, name: str, at: Index) -> str:
        return f"{self.path}/{name}/{chunks.key(self._array(name), at)}"


def _without_attributes(node: Json) -> Json:
    return {key: value for key, value in node.items() if key != "attributes"}
