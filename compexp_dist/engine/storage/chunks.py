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

TEXT = "T"  # NumPy's code for strings of any length, which Zarr calls "string".

_FILL_VALUES: dict[str, Any] = {"float64": "NaN", "string": "", "bool": False}  # Integers have 0.
_NUMBER_CODEC = Blosc(cname="lz4", clevel=3, shuffle=Blosc.SHUFFLE)
_TEXT_CODEC = VLenUTF8()
_CHECKSUM_BYTES = 4


def array_node(output: Output) -> Json:
    """The Zarr metadata of an output."""
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(output.shape),
        "dimension_names": list(output.sizes),
        "data_type": output.dtype,
        "fill_value": _fill_value(output),
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": list(output.chunk_shape)},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": _codec_metadata(output),
        "attributes": {},
    }


def _fill_value(output: Output) -> Any:
    return _FILL_VALUES.get(output.dtype, 0)


def _codec_metadata(output: Output) -> list[Json]:
    """What `encoded` does, in the terms by which any Zarr reader can undo it."""
    if output.dtype == "string":
        return [{"name": "vlen-utf8", "configuration": {}}, {"name": "crc32c"}]
    blosc = {
        "cname": "lz4",
        "clevel": 3,
        "shuffle": "shuffle",
        "blocksize": 0,
        "typesize": np.dtype(output.dtype).itemsize,
    }
    return [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": blosc},
        {"name": "crc32c"},
    ]


def key(output: Output, at: Index) -> str:
    """The key of a shard's chunk within its array, such as `c.3.0`.

    The axes after those of the shard's index are whole, so the chunk is at 0 along them.
    """
    zeros = ["0"] * (len(output.shape) - len(at))
    return ".".join(["c", *map(str, at), *zeros])


def encoded(output: Output, values: Array) -> bytes:
    """The bytes of a chunk, with its checksum. A chunk at the array's edge is first padded."""
    if output.dtype == "string":
        codec, dtype = _TEXT_CODEC, np.dtype(object)
    else:
        codec, dtype = _NUMBER_CODEC, _little_endian(output)
    padded = np.full(output.chunk_shape, _fill_value(output), dtype)
    padded[_leading_corner(values.shape)] = values
    content = bytes(codec.encode(padded))
    return content + _checksum(content)


def decoded(output: Output, at: Index, chunk: bytes | None) -> Array:
    """The values in a shard's chunk, unpadded. Raises ValueError if it is lost or damaged."""
    chunk = chunk or b""
    content, checksum = chunk[:-_CHECKSUM_BYTES], chunk[-_CHECKSUM_BYTES:]
    if checksum != _checksum(content):
        raise ValueError("the chunk is missing, or fails its checksum")
    if output.dtype == "string":
        flat = _TEXT_CODEC.decode(content).astype(TEXT)
    else:
        flat = np.frombuffer(_NUMBER_CODEC.decode(content), _little_endian(output))
    padded = flat.reshape(output.chunk_shape)
    return np.array(padded[_leading_corner(output.shape_at(at))])


def _little_endian(output: Output) -> np.dtype[Any]:
    return np.dtype(output.dtype).newbyteorder("<")


def _leading_corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The part of a padded chunk that holds values of this shape."""
    return tuple(slice(size) for size in shape)


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(_CHECKSUM_BYTES, "little")
