"""Write a sample of the installed release: python make_sample.py ARCHIVE.tar.gz

It holds a finished and a half-finished store of each job, and the release's public names.
Only the public API is used, so it runs against any release.
"""

import errno
import inspect
import json
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
from contextlib import chdir, suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from llvmlite.binding import get_host_cpu_features
from zarr.storage import _local

import compexp_dist
from compexp_dist.cli.group import compexp

_UNITS = {"load": [1, 5], "speed": {"range": [10, 1000], "scale": "log"}}
_ARRAYS = {"levels": 7, "runs": 49}
_PILOT = {"chains": 1, "burn_in": 10, "sweeps": 20}
_SEARCH = {"starts": 1, "iterations": 500}
_TYPED = {
    "load": {"range": [1, 5], "scale": "log"},
    "blades": {"range": [3, 9], "type": "integer"},
    "mesh": {"values": [0.5, 1, 2]},
    "alloy": ["steel", "tin"],
    "wind": {"distribution": "normal", "mean": 8, "sd": 2},
}
_PROGRAM = {
    "factors": 2,
    "command": ["sh", "solver.sh"],
    "templates": {"deck": "deck.template"},
    "files": ["case"],
    "outputs": {"y": {"pattern": r"y = (\S+)"}},
}
# The keys of each job. Its name, up to any hyphen, is its kind.
JOBS = {
    "strauss": {
        "points": 9,
        "factors": 2,
        "radius": 0.25,
        "burn_in": 40,
        "sweeps": 300,
        "checkpoint": 100,
    },
    "strauss-precision": {
        "points": 8,
        "factors": _UNITS,
        "chains": 2,
        "sweeps": 6000,
        "constraints": [{"coefficients": [100, 1], "max": 900}, "model.py:allowed"],
        "radius": 0.2,
        "burn_in": 100,
        "precision": {"half_width": 0.0035},
    },
    "strauss-pilots": {
        "points": 6,
        "factors": 2,
        "burn_in": 20,
        "sweeps": 100,
        "pilot": _PILOT,
        "existing": "runs.csv",
    },
    "oa": {"levels": 7, "runs": 49, "factors": 5, "keep": 2},
    "oa-eise": {
        "levels": 5,
        "runs": 25,
        "factors": 3,
        "rank_by": "eise",
        "function": "jourdan",
        "keep": 2,
    },
    "eise": {"function": "jourdan", "factors": 4, "grid": 30, "designs": [_ARRAYS]},
    "eise-direct": {"function": "jourdan", "grid": 200, "designs": [{"file": "runs.csv"}]},
    "optimize": {
        "points": 7,
        "factors": 2,
        "criterion": "maxpro",
        "existing": "runs.csv",
        "starts": 4,
        "iterations": 5000,
    },
    "compare": {
        "function": "branin",
        "points": 9,
        "replicates": 4,
        "test_points": 30,
        "criteria": ["mindist"],
        "surrogate": "quadratic",
        "designs": {"lhs": {}, "strauss": {"pilot": _PILOT, "burn_in": 20}, "oa": {"levels": 3}},
    },
    "minque": {"rows": 4, "columns": 5, "components": 3, "rho": [0.1, 0.3], "replicates": 200},
    "oa-all": {"family": "all", "levels": 2, "runs": 24, "factors": 7, "strength": 2},
    "oa-mixed": {
        "family": "all",
        "levels": [3, 2, 2, 2, 2, 2],
        "runs": 24,
        "factors": 6,
        "strength": 2,
    },
    "optimize-typed": {"points": 12, "factors": _TYPED, "starts": 4, "iterations": 2000},
    "optimize-uniform": {
        "points": 6,
        "starts": 4,
        "iterations": 500,
        "factors": {"load": {"distribution": "uniform", "range": [0, 10]}, "gap": [0, 5]},
    },
    "simulate": {**_PROGRAM, "design": {"points": 12, **_SEARCH}},
    "simulate-table": {**_PROGRAM, "design": {"file": "runs.csv"}},
    "simulate-goal": {
        **_PROGRAM,
        "design": {"points": 4, **_SEARCH},
        "goal": {"minimize": "y"},
        "budget": 13,
        "batch": 2,
    },
    "simulate-typed": {
        "function": "simulator.py:typed",
        "factors": _TYPED,
        "outputs": ["sag", "mass"],
        "design": {"points": 6, **_SEARCH},
        "goal": {"accuracy": "sag"},
        "budget": 15,
        "batch": 3,
    },
}
# Each simulator adds a line to calls.log in the folder that SAMPLE_FOLDER names.
FILES = {
    "model.py": "def allowed(x):\n    return x[:, 0] < 4.5\n",
    "deck.template": "{x1} {x2:.4f}\n",
    "case/offset": "1\n",
    "meshes/scale": "2\n",
    "solver.sh": """echo "$COMPEXP_RUN" >> "$SAMPLE_FOLDER/calls.log"
[ "$COMPEXP_RUN" = 2 ] && { printf '10%%\\r20%%\\rdiverged'; exit 3; }
awk -v offset="$(cat case/offset)" '{ print "y =", offset + ($1 - 0.3)^2 + ($2 - 0.6)^2 }' deck
""",
    "simulator.py": """import os
def typed(load, blades, mesh, alloy, wind):
    with open(os.environ["SAMPLE_FOLDER"] + "/calls.log", "a") as log:
        print(os.environ["COMPEXP_RUN"], file=log)
    return {"sag": load * wind / blades + mesh, "mass": blades * len(alloy)}
""",
}
_NOTEBOOK = """import numpy as np
WEIGHTS = np.array([1.0, 2.0])
def square(x): return x * x
def simulator(x1, x2): return sum(square(w * x) for w, x in zip(WEIGHTS, (x1, x2)))
"""
# Two points at which the emulator predicts.
QUERIES = {
    "load": [1.5, 4.0],
    "blades": [4, 8],
    "mesh": [0.5, 2],
    "alloy": ["steel", "tin"],
    "wind": [7.0, 9.5],
}


def simulate_notebook_function(store, client):
    """Run a simulator that has no file, as one that is defined in a notebook's cell."""
    cell = {"__name__": "__main__"}
    exec(compile(_NOTEBOOK, "<cell>", "exec"), cell)
    return compexp_dist.simulate(cell["simulator"], "runs.csv", store=store, client=client, seed=7)


def cpu_type():
    return get_host_cpu_features().flatten()


def _parameters_of(name, public_object):
    if not callable(public_object) or name.endswith("Error"):
        return []
    parameters = inspect.signature(public_object).parameters.values()
    return [
        [parameter.name, parameter.kind.name, repr(parameter.default)] for parameter in parameters
    ]


def _flags_of(command):
    spellings = []
    for parameter in command.params:
        spellings += parameter.opts + parameter.secondary_opts
    return [spelling for spelling in spellings if spelling.startswith("-")]


def public_names():
    """The parameters of each function, class and method, and the options of each command."""
    objects = {name: getattr(compexp_dist, name) for name in compexp_dist.__all__}
    for class_name in ("Design", "Emulator", "Kriging", "Projection", "Simulation"):
        for name, method in inspect.getmembers(objects[class_name], inspect.isfunction):
            if not name.startswith("_"):
                objects[f"{class_name}.{name}"] = method
    return {
        "python": {name: _parameters_of(name, objects[name]) for name in objects},
        "commands": {name: _flags_of(command) for name, command in compexp.commands.items()},
    }


def _run_until_disk_is_full(run, store, receipts_left):
    """Run into a disk that fills up after so many receipts, as a shard is being written."""
    put = _local._put

    def put_unless_full(path, *arguments, **options):
        nonlocal receipts_left
        if re.search(r"/receipt/c\.|_records/\d+$", path.as_posix()):
            receipts_left -= 1
            if receipts_left < 0:
                raise OSError(errno.ENOSPC, "No space left on device")
        return put(path, *arguments, **options)

    with patch.object(_local, "_put", put_unless_full):
        with suppress(compexp_dist.StoreError):
            run(store)
        time.sleep(2)  # A shard that is running outlives its run.


def _write_finished_and_half(name, run):
    """Write both stores of a job by calling `run(store)`, and return their aggregates."""
    aggregate = run(f"finished/{name}.zarr")
    half_store = f"half/{name}.zarr"
    _run_until_disk_is_full(run, half_store, receipts_left=aggregate["shards"]["total"] // 2)
    # The stored error names a file, whose path must not tell where the sample was made.
    progress = Path(half_store, "log/progress/zarr.json")
    progress.write_text(progress.read_text().replace(f"{Path.cwd()}/", ""))
    return {"result": aggregate, "half": compexp_dist.aggregate(half_store, partial=True)}


def _write_emulator():
    """Write an emulator of two outputs and every type of factor, as a store and as a pickle."""
    store = "finished/emulator.zarr"
    compexp_dist.fit("finished/simulate-typed.zarr", ["sag", "mass"], store, auto=True)
    model = compexp_dist.load_model(store)
    Path("emulator.pickle").write_bytes(pickle.dumps(model))
    return {
        "result": compexp_dist.aggregate(store),
        "predicted": np.array(model.predict(QUERIES, return_std=True)).tolist(),
        "interval": np.array(model.predict_interval(QUERIES)).tolist(),
    }


def _write_inputs():
    """Write the tables and files that the jobs name."""
    points = np.random.default_rng(0).random((6, 2)).round(3)
    np.savetxt("runs.csv", points, fmt="%g", delimiter=",", header="x1,x2", comments="")
    table = np.column_stack([points, np.sin(3 * points).sum(axis=1)])
    np.savetxt("table.csv", table, fmt="%g", delimiter=",", header="a,b,y", comments="")
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    Path("case/mesh").symlink_to("../meshes")


def _remove_leftovers():
    for folder in ("__pycache__", *Path().glob("*/*.runs")):
        shutil.rmtree(folder, ignore_errors=True)
    for name in ("calls.log", "exported.csv"):
        Path(name).unlink()


def _write_sample(client):
    """Fill the working folder with the stores, and with released.json, which describes them."""
    _write_inputs()
    os.environ["SAMPLE_FOLDER"] = str(Path.cwd())

    stores = {}
    for name, keys in JOBS.items():
        job = {"kind": name.split("-")[0], "seed": 7} | keys
        run_job = partial(compexp_dist.run, job, client=client)
        stores[name] = {"job": job} | _write_finished_and_half(name, run_job)
    model = compexp_dist.fit("table.csv", "y", "finished/model.zarr", theta=2.0)
    run_grid = partial(compexp_dist.predict_grid, "finished/model.zarr", 65, workers=1)
    stores["grid"] = _write_finished_and_half("grid", run_grid)

    released = {
        "cpu": cpu_type(),
        "names": public_names(),
        "model": model,
        "stores": stores,
        "emulator": _write_emulator(),
        "notebook": {
            "python": sys.version_info[:2],
            "y": simulate_notebook_function("finished/notebook.zarr", client).y.tolist(),
        },
    }
    for name, sample in stores.items():
        if name.startswith(("simulate", "optimize")):
            compexp_dist.export(f"finished/{name}.zarr", "exported.csv")
            sample["exported"] = Path("exported.csv").read_text()
    _remove_leftovers()
    Path("released.json").write_text(json.dumps(released))


def main(archive):
    from distributed import Client

    # One thread, in this process, so that `_run_until_disk_is_full` can intercept its writes.
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(
            processes=False,
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
        ) as client,
        chdir(folder),
    ):
        _write_sample(client)
        shutil.make_archive(str(archive).removesuffix(".tar.gz"), "gztar")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
