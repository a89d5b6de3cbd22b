"""A job of every kind. Tests that hold for all kinds draw on these, by the registry's names."""

import atexit
import json
import re
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import compexp_dist
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.engine.storage.record_folder import RecordFolder
from compexp_dist.jobs.job_file import JobFile
from compexp_dist.jobs.stored_job import StoredJob

# Jobs of a fraction of a second each.
SMALL = {
    "strauss": {
        "points": 12,
        "factors": 2,
        "radius": 0.25,
        "burn_in": 40,
        "sweeps": 300,
        "checkpoint": 100,
    },
    "oa": {"levels": 7, "runs": 49, "factors": 5},
    "eise": {
        "function": "jourdan",
        "trend": "trigonometric",
        "theta": [2, 5],
        "grid": 40,
        "designs": [{"levels": 5, "runs": 25}, {"levels": 7, "generator": [[3, 1, 0], [5, 0, 1]]}],
    },
    "optimize": {"points": 9, "factors": 2, "latin": False, "starts": 5, "iterations": 5000},
    "compare": {
        "function": "branin",
        "points": 25,
        "replicates": 6,
        "test_points": 50,
        "criteria": ["mindist"],
        "designs": {"random": {}, "strauss": {"radius": 0.2, "burn_in": 50}, "oa": {"levels": 5}},
    },
    "minque": {"rows": 4, "columns": 5, "components": 3, "rho": [0.1, 0.3], "replicates": 300},
    "simulate": {
        "function": "branin",
        "factors": 2,
        "goal": "minimize",
        "budget": 8,
        "batch": 2,
        "design": {"points": 6, "starts": 2, "iterations": 500},
    },
    "calibrate": {
        "measurements": {"load": [2, 3, 4], "y": [2.6, 3.4, 4.5]},
        "noise": {"y": 0.2},
        "chains": 20,
        "burn_in": 5,
        "draws": 20,
        "checkpoint": 10,
    },
}
# Jobs of a few seconds each, which leaves a test the time to kill a process while they run.
LONG = {
    "strauss": {
        "points": 100,
        "factors": 10,
        "radius": 0.8,
        "burn_in": 4000,
        "sweeps": 50_000,
        "thin": 10,
        "checkpoint": 8000,
    },
    "oa": {"levels": 11, "runs": 121, "factors": 6},
    "eise": SMALL["eise"] | {"grid": 330},
    "optimize": {"points": 40, "factors": 4, "starts": 16, "iterations": 800_000},
    "compare": SMALL["compare"] | {"replicates": 300},
    "minque": SMALL["minque"] | {"rows": 8, "replicates": 12_000},
    "simulate": SMALL["simulate"] | {"budget": 36},
    "calibrate": SMALL["calibrate"] | {"draws": 1500, "checkpoint": 250},
}


def save_model(store):
    """A model of y = offset + slope * load."""
    offset, slope, load = np.random.default_rng(0).random((3, 14)) * [[1], [2], [5]]
    runs = {"offset": offset, "slope": slope, "load": load, "y": offset + slope * load}
    ranges = {"offset": (0, 1), "slope": (0, 2), "load": (0, 5)}
    compexp_dist.fit(runs, "y", store, ranges=ranges, theta=0.3)


@cache
def _shared_model():
    folder = tempfile.mkdtemp(prefix="compexp-sample-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    save_model(f"{folder}/model.zarr")
    return f"{folder}/model.zarr"


def _needs_of(kind):
    return {"model": _shared_model()} if kind == "calibrate" else {}


def save_files_of_templates():
    """Write what the starter jobs refer to."""
    save_model("model.zarr")
    Path("measured.csv").write_text("y\n2.6\n2.4\n2.5\n2.7\n2.3\n")


def small(kind, **changes):
    return {"kind": kind, "seed": 7} | _needs_of(kind) | SMALL[kind] | changes


def long(kind, **changes):
    return {"kind": kind, "seed": 7} | _needs_of(kind) | LONG[kind] | changes


def load(job, overrides=None):
    """A job, checked and with its cases expanded, but not run."""
    return JobFile.read(job, overrides).resolve()


def _toml(value):
    if isinstance(value, dict):
        pairs = [f"{json.dumps(key)} = {_toml(entry)}" for key, entry in value.items()]
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def saved(job, name="job.toml"):
    """Write a job to a file, and return the file's name."""
    Path(name).write_text("".join(f"{key} = {_toml(value)}\n" for key, value in job.items()))
    return name


def is_coordinate(array):
    """Whether the array in this folder labels an axis, and so has no receipt."""
    metadata = Path(array, "zarr.json")
    return metadata.exists() and json.loads(metadata.read_text()).get("dimension_names") == [
        Path(array).name
    ]


def receipts(store="store.zarr"):
    """The paths of a store's receipts, of which each finished shard has one."""
    return sorted(Path(store).glob("case*/*/receipt/c.*"))


def records(store="store.zarr", folder="*_records"):
    """The folder and the number of each record, which is its shard's receipt too."""
    stored = []
    for path in sorted(Path(store).glob(f"case*/{folder}")):
        listing = RecordFolder(Objects.at(store), str(path.relative_to(store))).listing()
        for block in sorted({*listing.loose, *listing.packs}):
            stored += [(path, number) for number in sorted(listing.numbers(block))]
    return stored


def count_done(store="store.zarr"):
    return len(receipts(store)) + len(records(store))


def withdraw(stage, index, store="store.zarr"):
    """Make one shard count as not done, wherever its stage keeps it."""
    StoredJob.open(store).shards.cases[0][stage].store.withdraw_each([(index,)])


def damage_frame(number, name, store="store.zarr"):
    """Flip a bit of the digest of one output of a run's record, which is in a pack."""
    (pack,) = Path(store).glob(f"case0/run_records/packs/{number // 256}-*")
    content = bytearray(pack.read_bytes())
    content[re.search(rb"(?m)^%d %b \d+ " % (number, name.encode()), content).end()] ^= 1
    pack.write_bytes(content)


def snapshot(folder):
    """The content and the time of change of every file under a folder."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
