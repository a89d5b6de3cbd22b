import numpy as np
import pytest
import zarr

from compexp_dist.engine.stage import Output
from compexp_dist.engine.storage import chunks
from compexp_dist.engine.storage.objects import Objects


@pytest.mark.parametrize("dtype", ["float64", "int64", "uint64", "uint8", "bool", "string"])
def test_zarr_reads_what_we_write_and_we_read_what_zarr_writes(dtype):
    output = Output({"a": 5, "b": 3, "c": 40}, (2, 2), dtype)
    whole = np.random.default_rng(0).integers(0, 3, output.shape)
    whole = np.char.multiply("é", whole).astype("T") if dtype == "string" else whole.astype(dtype)
    objects, places = Objects.at("store"), list(np.ndindex(3, 2))
    objects.put_nodes(dict.fromkeys(["ours", "theirs"], chunks.array_node(output)))
    zarr.open_array("store/theirs")[...] = whole
    for at in places:
        part, key = whole[output.region(at)], chunks.key(output, at)
        objects.put({f"ours/{key}": chunks.encoded(output, part)})
        found = chunks.decoded(output, at, *objects.get([f"theirs/{key}"]))
        assert (found.dtype, found.tolist()) == (part.dtype, part.tolist())
    assert zarr.open_array("store/ours")[...].tolist() == whole.tolist()
