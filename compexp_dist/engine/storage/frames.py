"""The bytes of records, each of which is a *frame* for every output of one shard.

A frame is a line, `number name length digest check`, and then so many bytes and a newline. The
check is the CRC-32 of the line before it. So damage costs only the frames that it touches.
"""

import re
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.engine.stage import Output
from compexp_dist.engine.storage.chunks import TEXT
from compexp_dist.ndarrays import Array

_HEADER = re.compile(rb"((\d{1,9}) (\w{1,40}) (\d{1,12}) ([0-9a-f]{16})) ([0-9a-f]{8})\n")


class Frame(NamedTuple):
    content: bytes
    digest: str


Record = Mapping[str, Frame]  # By output.


def joined(records: Mapping[int, Record]) -> bytes:
    parts = []
    for number, record in records.items():
        for name, (content, digest) in record.items():
            line = f"{number} {name} {len(content)} {digest}".encode()
            parts += [b"%b %08x\n" % (line, zlib.crc32(line)), content, b"\n"]
    return b"".join(parts)


@lru_cache(maxsize=4)  # Small stages that share a pack read it one after another.
def parsed(content: bytes) -> Mapping[int, Record]:
    """The records by number. The frames are not checked against their digests."""
    records: dict[int, dict[str, Frame]] = {}
    position = 0
    while header := _HEADER.search(content, position):
        line, number, name, length, digest, check = header.groups()
        if zlib.crc32(line) != int(check, 16):
            position = header.start() + 1
            continue
        position = header.end() + int(length)
        frame = Frame(content[header.end() : position], digest.decode())
        records.setdefault(int(number), {})[name.decode()] = frame
    return records


def encoded(output: Output, values: Array) -> bytes:
    """A shard's part of an output. A text output has one string for each shard."""
    if output.dtype == "string":
        text = str(values.item())
        return zlib.compress(text.encode()) if text else b""
    return values.astype(values.dtype.newbyteorder("<")).tobytes()


def decoded(output: Output, content: bytes) -> Array:
    if output.dtype == "bytes":
        return np.frombuffer(content, np.uint8)
    if output.dtype == "string":
        return np.array([zlib.decompress(content).decode() if content else ""], TEXT)
    return np.frombuffer(content, np.dtype(output.dtype).newbyteorder("<")).reshape(
        output.chunk_shape
    )
