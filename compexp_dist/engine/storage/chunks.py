"""An output as a Zarr array: its metadata, and its chunks as bytes.

A shard is whole chunks, so they go straight through the codecs that the metadata names. Indexing
a `zarr.Array` would give the same files, and costs milliseconds a chunk.
"""

from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

from compexp_dist.engine.stage import Index, Output
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array

_FILLS: dict[str, Any] = {"float64": "NaN", "string": "", "bool": False}
_BLOSC, _TEXT = Blosc("lz4", 3, Blosc.SHUFFLE), VLenUTF8()


def array_node(output: Output) -> Json:
    if output.dtype == "string":
        codecs: list[Json] = [{"name": "vlen-utf8", "configuration": {}}]
    else:
        blosc = {"cname": "lz4", "clevel": 3, "shuffle": "shuffle", "blocksize": 0}
        blosc["typesize"] = np.dtype(output.dtype).itemsize
        codecs = [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": blosc},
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


def key(output: Output, at: Index) -> str:
    return ".".join(map(str, ("c", *at, *[0] * (len(output.shape) - len(at)))))


def encoded(output: Output, values: Array) -> bytes:
    """A chunk at the array's edge is padded with the fill value."""
    dtype = np.dtype(object if output.dtype == "string" else output.dtype).newbyteorder("<")
    whole = np.full(output.chunk_shape, _FILLS.get(output.dtype, 0), dtype)
    whole[tuple(map(slice, values.shape))] = values
    content = bytes((_TEXT if output.dtype == "string" else _BLOSC).encode(whole))
    return content + _checksum(content)


def decoded(output: Output, at: Index, chunk: bytes | None) -> Array:
    if not chunk or chunk[-4:] != _checksum(content := chunk[:-4]):
        raise ValueError("the chunk is missing, or fails its checksum")
    if output.dtype == "string":
        flat = _TEXT.decode(content).astype("T")
    else:
        flat = np.frombuffer(_BLOSC.decode(content), np.dtype(output.dtype).newbyteorder("<"))
    return np.array(flat.reshape(output.chunk_shape)[tuple(map(slice, output.shape_at(at)))])


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")
