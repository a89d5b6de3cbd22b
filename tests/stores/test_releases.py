"""What a release offered and stored keeps working. `make_sample.py` wrote each sample."""

import json
import shutil
from pathlib import Path

import pytest

import compexp_dist
from tests.samples import receipts
from tests.stores.make_sample import cpu_type, public_names
from tests.stores.test_formats import assert_contains

SAMPLES = sorted(Path(__file__).parent.glob("release-*.tar.gz"))
# On another type of CPU, a chain or an annealer takes another path that is as valid.
_BY_RANDOM_WALK = ("strauss", "optimize", "compare")


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def released(request):
    shutil.unpack_archive(request.param, filter="data")
    return json.loads(Path("released.json").read_text())


@pytest.fixture
def launch(run, client):
    def launch(sample, store):
        if "job" in sample:
            return run(sample["job"], store)
        return compexp_dist.predict_grid("finished/model.zarr", 65, store, client=client)

    return launch


def written(store):
    return {path: path.stat().st_mtime_ns for path in receipts(store)}


def test_every_name_argument_and_option_is_still_there(released):
    now = public_names()
    for name, flags in released["names"]["commands"].items():
        assert set(flags) <= set(now["commands"][name])
    for name, parameters in released["names"]["python"].items():
        positional = [p for p in parameters if p[1] != "KEYWORD_ONLY"]
        assert now["python"][name][: len(positional)] == positional
        assert [p for p in parameters if p not in now["python"][name]] == []


def test_a_finished_store_opens_and_answers_the_same_run(released, launch):
    assert_contains(compexp_dist.aggregate("finished/model.zarr")["cases"][0], released["model"])
    for name, sample in released["stores"].items():
        before = written(store := f"finished/{name}.zarr")
        assert compexp_dist.status(store, verify=True)["damaged"] == []
        assert_contains(compexp_dist.aggregate(store), sample["result"])
        assert_contains(launch(sample, store), sample["result"])
        assert written(store) == before


def test_a_half_finished_store_opens_and_resumes(released, launch):
    for name, sample in released["stores"].items():
        before = written(store := f"half/{name}.zarr")
        assert 0 < len(before) < sample["result"]["shards"]["total"]
        assert_contains(compexp_dist.aggregate(store, partial=True), sample["half"])
        result = launch(sample, store)
        assert result["complete"]
        assert before.items() < written(store).items()
        if released["cpu"] == cpu_type() or result["kind"] not in _BY_RANDOM_WALK:
            assert_contains(result, sample["result"])


def test_maximin_searches_from_before_packings_resume_by_annealing(run):
    """The stores are finished ones of commit b2f0bea, at default settings."""
    shutil.unpack_archive(Path(__file__).parent / "maximin-b2f0bea.tar.gz", filter="data")
    released = json.loads(Path("released.json").read_text())
    for name, sample in released["stores"].items():
        every = sorted(receipts(store := f"{name}.zarr"))
        every[-1].unlink()
        (case,) = run(sample["job"], store)["cases"]
        assert sorted(receipts(store)) == every
        if released["cpu"] == cpu_type():
            assert_contains(case, sample["case"])
