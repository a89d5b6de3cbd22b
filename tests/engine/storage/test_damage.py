import json
import random
import shutil
from pathlib import Path

import pytest

import compexp_dist
from compexp_dist import InputError, StoreError
from compexp_dist.kinds.registry import KINDS
from tests.samples import is_coordinate, load, small


def truncate(path, draw):
    path.write_bytes(path.read_bytes()[: draw.randrange(path.stat().st_size)])


def flip_a_bit(path, draw):
    content = bytearray(path.read_bytes())
    content[draw.randrange(len(content))] ^= 1 << draw.randrange(8)
    path.write_bytes(content)


def remove(path, draw):
    path.unlink()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "harm",
    [flip_a_bit, *(pytest.param(harm, marks=pytest.mark.slow) for harm in (truncate, remove))],
)
def test_a_damaged_chunk_is_named_and_recomputed_and_never_believed(run, kind, harm):
    expected, draw = run(small(kind)), random.Random(kind + harm.__name__)
    for array in sorted(Path("store.zarr").glob("case0/*/*/")):
        if array.name == "receipt" and harm is remove:
            continue  # That leaves a shard to do, and no damage.
        if array.name == "packs" or is_coordinate(array):
            continue  # Records have tests of their own, and coordinates have no receipt.
        harm(chunk := draw.choice(sorted(array.glob("c.*"))), draw)
        try:
            found = compexp_dist.aggregate("store.zarr")
        except StoreError:
            found = expected
        assert found == expected
        damaged = compexp_dist.status("store.zarr", verify=True)["damaged"]
        assert [f"{name}.".startswith(f"case0/{array.parent.name}/") for name in damaged] == [True]
        assert f"{chunk.name}.".startswith(f"c.{damaged[0].rpartition('/')[2]}.")
        assert run(small(kind)) == expected
    assert compexp_dist.status("store.zarr", verify=True)["damaged"] == []


def test_status_reads_no_result(run):
    run(small("oa"))
    for chunk in Path("store.zarr").glob("case0/*/*/c.*"):
        chunk.write_bytes(b"")
    assert compexp_dist.status("store.zarr")["complete"]


def test_damaged_metadata_is_named_and_rewritten(run):
    expected = run(small("oa"))
    Path("store.zarr/case0/search/counts/zarr.json").write_text("{")
    assert compexp_dist.status("store.zarr", verify=True)["damaged"] == ["case0/search (metadata)"]
    assert run(small("oa")) == expected
    assert compexp_dist.status("store.zarr", verify=True)["damaged"] == []


@pytest.mark.parametrize(("old", "new"), [('"keep": 10', '"keep": 11'), ('"job"', "")])
def test_a_damaged_manifest_is_refused(run, old, new):
    run(small("oa"))
    manifest = Path("store.zarr/zarr.json")
    manifest.write_text(manifest.read_text().replace(old, new))
    with pytest.raises(StoreError, match="is damaged"):
        compexp_dist.aggregate("store.zarr")
    assert run(small("oa"), overwrite=True)["complete"]


def test_what_a_crash_left_of_a_first_write_does_not_bar_the_store(run):
    Path("store.zarr").mkdir()
    Path("store.zarr/zarr.0123abcd.partial").write_text('{"zarr_f')
    assert run(small("oa"))["complete"]


def test_a_newer_format_is_refused_and_never_overwritten(run):
    run(small("oa"))
    manifest = Path("store.zarr/zarr.json")
    document = json.loads(manifest.read_text())
    document["attributes"]["compexp"]["format"] = 99
    manifest.write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"format 99.*upgrade compexp"):
        compexp_dist.status("store.zarr")
    with pytest.raises(InputError, match="format 99"):
        run(small("oa"), overwrite=True)


def test_a_store_can_be_moved(run):
    expected = run(small("strauss"))
    shutil.move("store.zarr", "elsewhere")
    assert compexp_dist.aggregate("elsewhere") == expected


@pytest.mark.parametrize("kind", KINDS)
def test_a_shard_that_always_fails_is_shown_and_spares_the_others(run, kind, monkeypatch):
    expected, last = run(small(kind), "undisturbed.zarr"), load(small(kind)).work[0][-1]
    doomed, compute, tries = list(last.indices())[-1], type(last).compute, []

    def failing(stage, at, *inputs):
        if (stage.name, at) == (last.name, doomed):
            tries.append(at)
            raise MemoryError("too much")
        return compute(stage, at, *inputs)

    with monkeypatch.context() as patch:
        patch.setattr(type(last), "compute", failing)
        with pytest.raises(compexp_dist.RunError):
            run(small(kind))
    status = compexp_dist.status("store.zarr")
    assert (len(tries), status["shards"]["failed"], status["shards"]["left"]) == (3, 1, 0)
    assert status["failures"][0]["error"] == "MemoryError: too much"
    assert run(small(kind)) == expected
