"""A folder of numbered records, which keeps few files however many records it has.

A record is first written *loose*, as one object named by its number. A launcher later joins those
of a *block* of numbers into a *pack*, whose name says which it holds.

A pack is never changed. Its successor gets a new name, and is on the disk before anything that it
replaces is deleted. So at every moment each record is in at least one place, whoever is killed and
however many launchers tidy at once. A loose record wins over a packed one, and a later generation
of a pack over an earlier.
"""

import re
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from compexp_dist.engine.storage import frames
from compexp_dist.engine.storage.frames import Record
from compexp_dist.engine.storage.objects import Objects

BLOCK = 256
_MOST_TRIES = 20  # To remove records, while another launcher packs them.

_LOOSE_NAME = re.compile(r"0|[1-9]\d*", re.ASCII)
_PACK_NAME = re.compile(r"(\d+)-(\d+)-[0-9a-f]{8}-([0-9a-f]+)", re.ASCII)


class _Pack(NamedTuple):
    generation: int
    name: str
    block: int
    mask: int  # Bit i says whether it has the i-th number of its block.

    def has(self, number: int) -> bool:
        block, place = divmod(number, BLOCK)
        return block == self.block and bool(self.mask >> place & 1)


class Listing(NamedTuple):
    """Where the records were at one moment, by their blocks."""

    loose: dict[int, set[int]]
    packs: dict[int, list[_Pack]]  # The oldest first.

    def numbers(self, block: int) -> set[int]:
        numbers = set(self.loose.get(block, ()))
        for pack in self.packs.get(block, ()):
            numbers.update(block * BLOCK + i for i in range(BLOCK) if pack.mask >> i & 1)
        return numbers


@dataclass(frozen=True)
class RecordFolder:
    objects: Objects
    path: str

    def listing(self) -> Listing:
        # Records move from loose files into packs, so in this order none is missed.
        loose = defaultdict(set)
        for name in self.objects.names(self.path):
            if _LOOSE_NAME.fullmatch(name):
                loose[int(name) // BLOCK].add(int(name))
        return Listing(loose, self._packs())

    def has(self, number: int) -> bool:
        if self.objects.get([self._loose_key(number)]) != [None]:
            return True
        return any(pack.has(number) for pack in self._packs(number // BLOCK)[number // BLOCK])

    def put(self, number: int, record: Record) -> None:
        self.objects.put({self._loose_key(number): frames.joined({number: record})})

    def read(self, listing: Listing, block: int, numbers: Collection[int]) -> dict[int, Record]:
        """These records of one block. One that has moved since the listing is left out."""
        loose = sorted(listing.loose.get(block, set()).intersection(numbers))
        packed = set(numbers).difference(loose)
        packs = [pack for pack in listing.packs.get(block, ()) if any(map(pack.has, packed))]
        keys = [*map(self._pack_key, packs), *map(self._loose_key, loose)]
        holdings = [*(filter(pack.has, packed) for pack in packs), *([number] for number in loose)]
        records: dict[int, Record] = {}
        for content, held in zip(self.objects.get(keys), holdings, strict=True):
            if content is not None:
                parsed = frames.parsed(content)
                records |= {number: parsed.get(number, {}) for number in held}
        return records

    def remove(self, numbers: Iterable[int]) -> None:
        by_block = defaultdict(set)
        for number in numbers:
            by_block[number // BLOCK].add(number)
        for block, removed in by_block.items():
            for _ in range(_MOST_TRIES):
                listing = self.listing()
                if not removed & listing.numbers(block):
                    break
                self._repack(listing, block, without=removed)

    def tidy(self, only_full: bool) -> None:
        """Make one pack of each block, or only of each block that has all its records."""
        listing = self.listing()
        for block in sorted({*listing.loose, *listing.packs}):
            is_tidy = block not in listing.loose and len(listing.packs[block]) == 1
            if not is_tidy and (not only_full or len(listing.numbers(block)) == BLOCK):
                self._repack(listing, block, without=set())

    def _repack(self, listing: Listing, block: int, without: set[int]) -> None:
        numbers = listing.numbers(block) - without
        records = self.read(listing, block, numbers)
        if len(records) < len(numbers):
            return  # Another launcher is at it.
        packs = listing.packs.get(block, [])
        if numbers:
            generation = packs[-1].generation + 1 if packs else 0
            mask = sum(1 << number % BLOCK for number in numbers)
            key = f"{self.path}/packs/{block}-{generation}-{uuid.uuid4().hex[:8]}-{mask:x}"
            self.objects.put_durably(key, frames.joined(dict(sorted(records.items()))))
        self.objects.delete_each(list(map(self._pack_key, packs)))
        self.objects.delete_each(list(map(self._loose_key, listing.loose.get(block, ()))))

    def _packs(self, only_block: int | None = None) -> dict[int, list[_Pack]]:
        prefix = "" if only_block is None else f"{only_block}-"
        packs = defaultdict(list)
        for name in self.objects.names(f"{self.path}/packs"):
            if name.startswith(prefix) and (match := _PACK_NAME.fullmatch(name)):
                block, generation, mask = int(match[1]), int(match[2]), int(match[3], 16)
                packs[block].append(_Pack(generation, name, block, mask))
        for packs_of_block in packs.values():
            packs_of_block.sort()
        return packs

    def _loose_key(self, number: int) -> str:
        return f"{self.path}/{number}"

    def _pack_key(self, pack: _Pack) -> str:
        return f"{self.path}/packs/{pack.name}"
