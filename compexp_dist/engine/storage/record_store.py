"""A stage whose shards are many and small, and so are stored as records and not as chunks.

A record is written at once, and is its own receipt. Its folder is that of an empty Zarr array, so
other readers of the store pass over it.
"""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from compexp_dist.engine.stage import Index, Output, Records, Shard, Values
from compexp_dist.engine.storage import chunks, frames
from compexp_dist.engine.storage.frames import Frame, Record
from compexp_dist.engine.storage.objects import group
from compexp_dist.engine.storage.record_folder import BLOCK, RecordFolder
from compexp_dist.engine.storage.stage_store import DamageError, StageStore
from compexp_dist.json_values import Json

# An output of bytes that has more than this gets an object of its own, so that packs stay quick to
# read. Its frame then has only its digest.
_MOST_BYTES_IN_FRAME = 8000


@dataclass(frozen=True, kw_only=True)
class RecordStore(StageStore):
    records: Records

    @property
    def path(self) -> str:
        return f"case{self.case}/{self.records.folder}"

    @property
    def _folder(self) -> RecordFolder:
        return RecordFolder(self.objects, self.path)

    def _number(self, at: Index) -> int:
        return self.records.first + at[0]

    def _nodes(self) -> dict[str, Json]:
        empty = chunks.array_node(Output({"record": 0}, chunks=(1,)))
        attributes = {"store": self.identity}
        return {f"case{self.case}": group({}), self.path: empty | {"attributes": attributes}}

    def receipts(self) -> Iterator[Index]:
        (count,) = self.grid.values()
        first, listing = self.records.first, self._folder.listing()
        for block in range(first // BLOCK, (first + count - 1) // BLOCK + 1):
            for number in listing.numbers(block):
                if first <= number < first + count:
                    yield (number - first,)

    def has_receipt(self, at: Index) -> bool:
        return self._folder.has(self._number(at))

    def commit(self, at: Index, values: Values) -> None:
        number, record = self._number(at), {}
        for name, output in self.outputs.items():
            content = frames.encoded(output, values[name])
            frame = Frame(content, self._frame_digest(number, name, content))
            if output.dtype == "bytes" and len(content) > _MOST_BYTES_IN_FRAME:
                self.objects.put({self._large_key(number, frame): content})
                frame = frame._replace(content=b"")
            record[name] = frame
        self._folder.put(number, record)

    def withdraw_each(self, indices: Iterable[Index]) -> None:
        numbers = set(map(self._number, indices))
        if not numbers:
            return
        large = self.objects.names(f"{self.path}/large")
        self._folder.remove(numbers)
        prefixes = set(map(str, numbers))
        self.objects.delete_each(
            [f"{self.path}/large/{name}" for name in large if name.partition("-")[0] in prefixes]
        )

    def tidy(self, only_full: bool = False) -> None:
        self._folder.tidy(only_full)

    def attempt_each(
        self, indices: Iterable[Index], names: Sequence[str]
    ) -> Iterator[Values | DamageError]:
        folder = self._folder
        listing = folder.listing()
        for block, numbers_of_block in itertools.groupby(
            map(self._number, indices), lambda number: number // BLOCK
        ):
            numbers = list(numbers_of_block)
            records = folder.read(listing, block, numbers)
            while len(records) < len(numbers) and (current := folder.listing()) != listing:
                listing = current  # A launcher has tidied meanwhile.
                records = folder.read(listing, block, numbers)
            for number in numbers:
                yield self._values_of(number, records.get(number, {}), names)

    def _values_of(self, number: int, record: Record, names: Sequence[str]) -> Values | DamageError:
        values = {}
        for name in names:
            content = self._sound_content(number, name, record[name]) if name in record else None
            if content is None:
                shard = Shard(self.case, self.stage, (number - self.records.first,))
                return DamageError(self.objects.address, shard, name)
            values[name] = frames.decoded(self.outputs[name], content)
        return values

    def _sound_content(self, number: int, name: str, frame: Frame) -> bytes | None:
        if self._frame_digest(number, name, frame.content) == frame.digest:
            return frame.content
        if self.outputs[name].dtype == "bytes":
            (content,) = self.objects.get([self._large_key(number, frame)])
            if content and self._frame_digest(number, name, content) == frame.digest:
                return content
        return None

    @cached_property
    def _location(self) -> str:
        return f"{self.identity} {self.path}"

    def _frame_digest(self, number: int, name: str, content: bytes) -> str:
        """A digest of the content and its location, so that one from elsewhere does not pass."""
        return hashlib.sha256(f"{self._location}/{name} {number}".encode() + content).hexdigest()[
            :16
        ]

    def _large_key(self, number: int, frame: Frame) -> str:
        return f"{self.path}/large/{number}-{frame.digest}"
